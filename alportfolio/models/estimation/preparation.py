"""Returns made ready for a multivariate fit: checked, weighted and scaled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import first_dates, when
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.panel.checks import require_distinct_assets
from alportfolio.panel.history import History
from alportfolio.panel.holidays import set_holidays_aside, warn_of_zero_rows
from alportfolio.panel.mixed_units import warn_of_mixed_units
from alportfolio.panel.time.calendar import require_one_pace
from alportfolio.panel.time.dates import as_dates


@dataclass(frozen=True)
class PreparedReturns:
    """Checked returns. `values` is a private copy, in units of each asset's `sizes`."""

    assets: pd.Index
    dates: pd.Index
    values: Array
    weights: Array
    sizes: Array
    # Each asset's total weight and mean, over the rows where it is observed.
    coverage: Array
    means: Array
    ragged: bool
    # The returns as they were given.
    history: History
    # What is to be said: in the record only, and aloud too.
    record: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def effective_rows(self) -> float:
        return 1 / float(self.weights @ self.weights)


def prepare(
    returns: Panel | History, weights: PerAsset | None, half_life: float | None, *, laplace: bool
) -> PreparedReturns:
    """The rows that a fit can use, with their weights. `half_life` is in rows.

    For a `laplace` fit, holidays are set aside; any other fit only warns of rows of zeros.
    """
    history = History.of(returns).screen()
    checked = history.returns
    shares = row_weights(returns, checked.index, weights, half_life)
    check_half_life(half_life, history)
    record: list[str] = []
    given = fit_for_use(history, record)
    if not laplace:
        warn_of_zero_rows(given)
    frame, notes = set_holidays_aside(given) if laplace else (given, [])
    empty = np.isnan(np.fmax.reduce(frame.to_numpy(), axis=1))
    if empty.any():
        dates = first_dates(frame.index[empty])
        spanned = checked.loc[frame.index[empty]].notna().any(axis=1).all() and len(record)
        (record if spanned else notes).append(
            f"Left out {empty.sum()} row(s) with no return: {dates}."
        )
    if notes or empty.any() or not shares.all():
        shares = shares[given.index.get_indexer(frame.index)]
        keep = ~empty & (shares > 0)
        frame = frame[keep]
        shares = shares[keep]
        if len(frame) < 3:
            raise DataError(f"Too few rows: only {len(frame)} have a weight and a non-zero return.")
        require_distinct_assets(frame)
    shares = shares / shares.sum()
    values = np.array(frame.to_numpy(), order="C")
    ragged = bool(np.isnan(values.sum()))
    filled = np.nan_to_num(values) if ragged else values
    coverage = shares @ ~np.isnan(values) if ragged else np.ones(values.shape[1])
    sizes = np.sqrt(np.einsum("i,ij,ij->j", shares, filled, filled) / coverage)
    means = np.einsum("i,ij->j", shares, filled) / coverage / sizes
    values /= sizes
    return PreparedReturns(
        assets=frame.columns,
        dates=frame.index,
        values=values,
        weights=shares,
        sizes=sizes,
        coverage=coverage,
        means=means,
        ragged=ragged,
        history=history,
        record=tuple(record),
        notes=tuple(notes),
    )


def fit_for_use(history: History, record: list[str], *, keep_losses: bool = False) -> pd.DataFrame:
    """The one-period returns of assets that can be fitted together."""
    returns = history.returns
    if len(returns) < 3:
        raise DataError(f"Too few rows: {len(returns)} row(s) for {returns.shape[1]} asset(s).")
    if not history.is_derived:
        require_one_pace(returns)
        warn_of_mixed_units(returns, history.periods_per_year)
    frame = history.one_period(record, keep_losses=keep_losses)
    require_distinct_assets(frame)
    return frame


def check_half_life(half_life: float | None, history: History) -> None:
    if half_life is not None:
        units.check_half_life(half_life, history.periods_per_year, history.returns.shape)


def row_weights(
    returns: Panel | History, dates: pd.Index, weights: PerAsset | None, half_life: float | None
) -> Array:
    """For the `dates` of the checked table. Plain `weights` follow the rows as they were given."""
    values = np.ones(len(dates))
    if isinstance(weights, pd.Series | dict):
        series = pd.Series(weights)
        labels = as_dates(series.index, "weights")
        series = series if labels is None else series.set_axis(labels)
        values = arguments.floats("weights", series.reindex(dates))
    elif weights is not None:
        values = arguments.floats("weights", weights)
        given = History.of(returns, [], sort=False).returns.index
        if values.shape == (len(given),) == (len(dates),):
            values = values[given.get_indexer(dates)]
    if values.shape != (len(dates),):
        raise DataError(f"weights must have one value for each of the {len(dates)} rows.")
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise DataError(f"weights: the value for {when(dates[bad][0])} is missing or negative.")
    if half_life is None:
        return values
    return values * 0.5 ** (
        np.arange(len(dates))[::-1] / arguments.positive("half_life", half_life)
    )
