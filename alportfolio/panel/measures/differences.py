"""Whether strategies' records differ by more than noise."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from alportfolio._base.display import percent
from alportfolio._base.labels import first_dates, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Seed
from alportfolio.errors import DataError
from alportfolio.panel.measures.noise import (
    SIGNIFICANCE,
    USUAL_LEVEL,
    Difference,
    sharpe_difference,
    shortfall_ratio,
)

_ES_COLUMNS = ["es_ratio", "es_ratio_low", "es_ratio_high", "es_p_value"]
_SHARPE_COLUMNS = [
    "sharpe_difference",
    "sharpe_difference_low",
    "sharpe_difference_high",
    "sharpe_p_value",
]


class StrategyGaps(NamedTuple):
    """A strategy against the baseline."""

    shortfall: Difference
    sharpe: Difference


def strategy_differences(
    returns: Mapping[str, pd.Series],
    baseline: str,
    alpha: float,
    *,
    risk_free: float | pd.Series,
    periods_per_year: float,
    level: float = USUAL_LEVEL,
    seed: Seed,
) -> dict[str, StrategyGaps]:
    """For every name but the baseline's. `risk_free` is per period: one, or by its rows."""
    found = {}
    for name in (name for name in returns if name != baseline):
        sides = _paired(returns, name, baseline)
        own, base = (side.to_numpy() for side in sides)
        is_dated = isinstance(risk_free, pd.Series)
        rate = pd.Series(risk_free).loc[sides[1].index].to_numpy() if is_dated else risk_free
        found[name] = StrategyGaps(
            shortfall_ratio(own, base, alpha, level=level, seed=seed),
            sharpe_difference(own - rate, base - rate, periods_per_year, level=level, seed=seed),
        )
    return found


def difference_table(found: Mapping[str, StrategyGaps], baseline: str) -> pd.DataFrame:
    """The baseline's own row has a ratio of 1, a difference of 0, and no test."""
    rows = {baseline: [1, *[math.nan] * 3, 0, *[math.nan] * 3]}
    rows |= {name: [*gaps.shortfall[:4], *gaps.sharpe[:4]] for name, gaps in found.items()}
    return pd.DataFrame(rows, _ES_COLUMNS + _SHARPE_COLUMNS, dtype=float).T


def warn_of_untested(found: Mapping[str, StrategyGaps]) -> None:
    for name, gaps in found.items():
        for figure, outcome in zip(("ES", "Sharpe ratio"), gaps, strict=True):
            if outcome.obstacle:
                warn(f"The {figure} of {name} has no interval or p-value, as {outcome.obstacle}.")


def clause_on(name: str, alpha: float, gaps: StrategyGaps) -> str:
    """To follow words such as "against the Gaussian,"."""
    shortfall = _ratio_phrase(gaps.shortfall, alpha)
    return f"{name} has {shortfall}, and {_sharpe_phrase(gaps.sharpe)}"


def _paired(returns: Mapping[str, pd.Series], name: str, baseline: str) -> list[pd.Series]:
    """Over the period that both cover, in which their rows must be the same."""
    sides = [returns[name], returns[baseline]]
    if sides[0].index.equals(sides[1].index):
        return sides
    remedy = "Run both on the same returns, or leave out baseline."
    shared = sides[0].index.intersection(sides[1].index)
    if shared.empty:
        raise DataError(f"{name} and {baseline} have no date in common. {remedy}")
    sides = [side.loc[shared[0] : shared[-1]] for side in sides]
    unmatched = sides[0].index.symmetric_difference(sides[1].index)
    if len(unmatched):
        raise DataError(
            f"Only one of {name} and {baseline} has a return on {first_dates(unmatched)}, so "
            f"their rows are not the same periods. {remedy}"
        )
    warn(
        f"{name} is held against {baseline} only from {when(shared[0])} to {when(shared[-1])}, "
        "so its ratio and difference do not follow from the other columns."
    )
    return sides


def _ratio_phrase(found: Difference, alpha: float) -> str:
    """Of two ES, to follow "has".

    >>> _ratio_phrase(Difference(0.9, 0.85, 0.95, 0.004), 0.05)
    '0.900 times the 5% ES, which is beyond noise (p = 0.004)'
    """
    figure = f"{percent(alpha)} ES"
    if math.isnan(found.estimate):
        return f"a {figure} that cannot be compared, as {found.obstacle}"
    if found.p_value == 1 and found.low == found.high:
        return f"the same {figure}"
    return f"{found.estimate:.3f} times the {figure}, {_judgement(found)}"


def _sharpe_phrase(found: Difference) -> str:
    figure = "a Sharpe ratio"
    if math.isnan(found.estimate):
        return f"{figure} that cannot be compared, as {found.obstacle}"
    if found.p_value == 1 and found.low == found.high:
        return f"{figure} that is the same"
    side = "higher" if found.estimate > 0 else "lower"
    return f"{figure} that is {abs(found.estimate):.2f} {side}, {_judgement(found)}"


def _judgement(found: Difference) -> str:
    if found.obstacle:
        return f"which is not tested, as {found.obstacle}"
    verdict = "is beyond noise" if found.p_value < SIGNIFICANCE else "could be noise"
    # Rounded down, so that 0.0495 does not seem to miss the level that it met.
    shown = math.floor(found.p_value * 1000 + 1e-9) / 1000
    return f"which {verdict} ({f'p = {shown:.3f}' if shown else 'p < 0.001'})"
