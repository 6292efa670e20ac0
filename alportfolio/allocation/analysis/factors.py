"""Exposures to the user's factors, by least squares."""

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.labels import listing
from alportfolio._base.linalg import first_dependent
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.models.horizons import COLUMNS
from alportfolio.panel.history import History
from alportfolio.panel.measures.tails import risk_parts
from alportfolio.panel.mixed_units import warn_of_mixed_units
from alportfolio.panel.time.matching import between, companion, shared_rows, warn_if_shifted
from alportfolio.panel.units import log_columns, percent_factor

SPECIFIC = "specific"
_SPARE_ROWS = 3
# A slope hardly misses the few rows that another market's holidays cost.
USUAL_COVER = 0.9


def exposures(returns: Panel, factors: Panel) -> pd.DataFrame:
    """Each asset's slope on each factor, by least squares with a constant: assets by factors.

    `factors` are the returns of indices or factors, as a Series or a table, and are matched with
    `returns` by date. Each asset uses the rows on which it and all the factors have a return.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks")).iloc[-500:]
    >>> market = returns.mean(axis=1).rename("market")
    >>> alp.exposures(returns[["AMD", "KO"]], market)["market"].round(1).to_dict()
    {'AMD': 2.0, 'KO': 0.6}
    """
    history = History.of(returns).screen()
    warn_of_mixed_units(history.returns, history.periods_per_year)
    usable = history.one_period([], keep_losses=True)
    assets, drivers = matched(usable, factors, USUAL_COVER)
    values = assets.to_numpy()
    seen = assets.notna().to_numpy()
    if (short := seen.sum(axis=0) < drivers.shape[1] + _SPARE_ROWS).any():
        raise DataError(
            f"{listing(assets.columns[short])} has too few returns on the factors' dates. Drop it."
        )
    slopes = np.empty((values.shape[1], drivers.shape[1]))
    whole = seen.all(axis=0)
    slopes[whole] = _slopes(drivers, values[:, whole], "")
    for column in np.flatnonzero(~whole).tolist():
        rows = seen[:, column]
        where = f" on the dates of {assets.columns[column]}"
        slopes[column] = _slopes(drivers[rows], values[rows, column, None], where)[0]
    return pd.DataFrame(slopes, assets.columns, drivers.columns)


def attribute(
    history: pd.Series, returns: pd.DataFrame, factors: Panel, alpha: float
) -> pd.DataFrame:
    """`history` is a portfolio's return on some of the rows of `returns`."""
    own, drivers = matched(history.reindex(returns.index).to_frame(), factors, 1)
    if SPECIFIC in drivers:
        raise DataError(f"A factor cannot be named {SPECIFIC!r}, which is the row for the rest.")
    slopes = _slopes(drivers, own.to_numpy(), "")[0]
    explained = drivers.to_numpy() * slopes
    parts = np.column_stack([explained, own.to_numpy()[:, 0] - explained.sum(axis=1)])
    units.check_tail(alpha, len(parts))
    figures = risk_parts(parts, np.full(len(parts), 1 / len(parts)), alpha)
    table = pd.DataFrame(figures, pd.Index([*drivers.columns, SPECIFIC], name="factor"), COLUMNS)
    table.insert(0, "exposure", [*slopes, np.nan])
    table["variance_share"] = table["std"] / (table["std"].sum() or np.nan)
    # One day's split of the VaR would be noise.
    return table.drop(columns="value_at_risk")


def matched(
    returns: pd.DataFrame, factors: Panel, cover: float, what: str = "factors"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Warns if less than the share `cover` of the rows is left."""
    given = companion(factors, returns, what)
    warn_of_mixed_units(given.returns, given.periods_per_year)
    drivers = given.one_period([], keep_losses=True)
    if isinstance(factors, pd.Series) and factors.name is None:
        drivers = drivers.set_axis(["factor"], axis=1)
    least = drivers.shape[1] + _SPARE_ROWS
    ours, theirs = shared_rows(returns.index, drivers.index, what, least)
    given.rows(slice(theirs[0], theirs[-1] + 1)).screen()
    cells = given.returns.to_numpy()
    additive = percent_factor(cells) > 1 or log_columns(cells, made_as_logs=given.known.log).any()
    values = between(drivers.to_numpy(), theirs, additive=bool(additive))
    assets = returns.iloc[ours]
    drivers = pd.DataFrame(values, returns.index[ours], drivers.columns)
    kept = drivers.notna().all(axis=1).to_numpy() & assets.notna().any(axis=1).to_numpy()
    # After a day that the factors lack, their return spans more than the assets' does.
    kept[1:] &= np.diff(ours) == 1
    wanted = returns.notna().any(axis=1).sum()
    if kept.sum() < least:
        raise DataError(
            f"Only {kept.sum()} date(s) have the returns and every factor; "
            f"{drivers.count().idxmin()} overlaps the least."
        )
    subject = "The factors" if what == "factors" else f"{what}'s returns"
    if kept.sum() < cover * wanted:
        warn(f"{subject} cover {kept.sum()} of the {wanted} rows, and only those are used.")
    warn_if_shifted(np.nanmean(assets.to_numpy()[kept], axis=1), values[kept], subject)
    return assets[kept], drivers[kept]


def _slopes(factors: pd.DataFrame, values: Array, where: str) -> Array:
    x = factors.to_numpy() - factors.to_numpy().mean(axis=0)
    names = factors.columns
    sizes = np.linalg.norm(x, axis=0)
    if (flat := sizes <= 1e-9 * np.linalg.norm(factors, axis=0)).any():
        raise DataError(f"The factor {listing(names[flat])} is constant{where}. Drop it.")
    x = x / sizes
    culprit = first_dependent(x.T @ x, 1e-6)
    if culprit is not None:
        mix = np.abs(np.linalg.lstsq(x[:, :culprit], x[:, culprit])[0])
        raise DataError(
            f"The factors are collinear{where}: {names[culprit]} is a combination of "
            f"{listing(names[:culprit][mix > 0.01 * mix.max()])}, so their exposures cannot be "
            "told apart. Drop one of them."
        )
    return np.asarray(np.linalg.lstsq(x, values)[0].T / sizes)
