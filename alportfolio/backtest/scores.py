"""Whether one forecast of VaR and ES scores better than another by more than noise."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import prefixed
from alportfolio._base.labels import first_dates, listing, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Seed
from alportfolio.backtest.statistics import joint_scores
from alportfolio.backtest.verdicts import alpha_of, checked_forecasts
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.panel.measures.noise import mean_difference, shortage

# Outcomes that differ by less than this share of a typical ES differ by rounding, as in a file.
_ROUNDING = 1e-4


def compare_forecasts(
    frames: Mapping[str, pd.DataFrame],
    alpha: float | None = None,
    *,
    baseline: str,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Diebold and Mariano's test of forecasts of the same returns, on the dates that all have.

    Parameters
    ----------
    frames
        By name, tables like those of `rolling_risk` and `WalkForward.risk_forecasts`. Each needs
        `realized`, `value_at_risk` and `expected_shortfall`, per period and in the same units.
        VaR and ES are positive for losses.
    alpha
        Their tail probability; by default the one that they were made with.
    baseline
        The name of the forecast that the others are held against.
    seed
        Of a block bootstrap, which corrects the p-value of the HAC t statistic for skewness.

    Returns
    -------
    A row per name. `score` is the mean joint VaR-ES score, of which lower is better. `difference`
    is that less the baseline's, and has no units. `p_value` is two-sided, and small if the
    difference is more than noise; it is NaN for the baseline, and with too few rows.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))["KO"].iloc[-800:]
    >>> garch = alp.rolling_risk(returns, window=300, refit=250)
    >>> doubled = garch * [1, 2, 2, 1, 2]
    >>> table = compare_forecasts({"GARCH": garch, "Doubled": doubled}, baseline="GARCH")
    >>> table["difference"].round(1).to_dict(), bool(table["p_value"]["Doubled"] < 0.05)
    ({'GARCH': 0.0, 'Doubled': 0.4}, True)
    """
    arguments.instance("frames", frames, Mapping, "a mapping from names to tables of forecasts")
    arguments.whole("The number of frames", len(frames), 2)
    arguments.choice("baseline", baseline, frames)
    alpha = _common_alpha(frames, alpha)
    tables = _on_shared_dates({name: _usable(name, f, alpha) for name, f in frames.items()})
    scores = {name: _scores(name, table, alpha) for name, table in tables.items()}
    _require_same_outcomes(tables, baseline)
    obstacle = shortage(len(tables[baseline]), alpha)
    if obstacle:
        warn(f"The forecasts have no p-values, as {obstacle}. Use more rows or a wider tail.")
    rows = {}
    for name, own in scores.items():
        gaps = own - scores[baseline]
        is_tested = name != baseline and not obstacle
        p_value = mean_difference(gaps, seed=seed).p_value if is_tested else math.nan
        rows[name] = [own.mean(), gaps.mean(), p_value]
    return pd.DataFrame(rows, ["score", "difference", "p_value"]).T.rename_axis("forecast")


def _common_alpha(frames: Mapping[str, pd.DataFrame], alpha: float | None) -> float:
    recorded = {
        name: made_for
        for name, frame in frames.items()
        if (made_for := marks.label(frame, "alpha")) is not None
    }
    first = next(iter(recorded.values()), None)
    if first is not None and not np.allclose(list(recorded.values()), first):
        told = listing(f"{name} for {made_for:g}" for name, made_for in recorded.items())
        raise DataError(f"The forecasts are of different tails: {told}. Make them with one alpha.")
    if alpha is None and first is None:
        raise DataError("These tables do not record their tail probability. Give alpha.")
    return arguments.tail_probability(first if alpha is None else alpha)


def _usable(name: str, frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    try:
        alpha_of(frame, alpha)
        if "expected_shortfall" not in frame:
            raise DataError("The forecasts lack the column expected_shortfall.")
        return checked_forecasts(frame)
    except DataError as error:
        raise prefixed(error, f"{name}: ") from None


def _on_shared_dates(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    shared, *others = (table.index for table in tables.values())
    for index in others:
        shared = shared[shared.isin(index)]
    if shared.empty:
        told = listing(f"{name} starts on {when(t.index[0])}" for name, t in tables.items())
        raise DataError(
            f"The forecasts have no date in common: {told}. Make them for one period, with dates "
            "of one kind and time zone."
        )
    lost = [
        f"{len(extra)} of {name} ({first_dates(extra)})"
        for name, table in tables.items()
        if len(extra := table.index[~table.index.isin(shared)])
    ]
    if lost:
        warn(f"Compared the {len(shared)} rows that all have, and left out {'; '.join(lost)}.")
    return {name: table.loc[shared] for name, table in tables.items()}


def _scores(name: str, table: pd.DataFrame, alpha: float) -> Array:
    var = table["value_at_risk"]
    es = table["expected_shortfall"]
    if (es <= 0).any():
        raise DataError(
            f"{name}: the ES is not positive on {first_dates(table.index[es <= 0])}, so it has no "
            "score. Give losses a positive sign, or drop those rows."
        )
    if (swapped := var > es * (1 + _ROUNDING)).any():
        raise DataError(
            f"{name}: the ES is below the VaR on {first_dates(table.index[swapped])}, which no "
            "law allows. Check that the columns are not swapped."
        )
    return joint_scores(table["realized"], var, es, alpha)


def _require_same_outcomes(tables: Mapping[str, pd.DataFrame], baseline: str) -> None:
    """A score rewards a calm series as much as a good forecast."""
    base = tables[baseline]
    tolerance = _ROUNDING * base["expected_shortfall"].median()
    for name, table in tables.items():
        differs = (table["realized"] - base["realized"]).abs() > tolerance
        if differs.any():
            raise DataError(
                f"{name} and {baseline} forecast different returns: realized differs on "
                f"{first_dates(table.index[differs])}. Scores compare only for one series, side "
                "and unit. To compare different holdings, use compare_strategies."
            )
