"""Whether the allocations that several models choose differ by more than noise.

On the rows that chose them, the Gaussian's weights have the least variance by construction, and a
test would find for them far too often. So each model chooses again from the earlier rows alone.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from alportfolio._base.labels import when
from alportfolio._base.notices import collected_warnings
from alportfolio.allocation.portfolio import Portfolio, past_returns
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.panel.history import History
from alportfolio.panel.measures.differences import (
    clause_on,
    difference_table,
    strategy_differences,
)

Chooser = Callable[[pd.DataFrame], Portfolio]
# The same data must give the same sentence.
_SEED = 0


def held_out_differences(
    choosers: Mapping[str, Chooser],
    history: History,
    alpha: float,
    *,
    baseline: str,
    risk_free: float,
) -> tuple[pd.DataFrame, str]:
    """A row for each name but the baseline's, and one sentence on them all."""
    split = _middle_row(history)
    earlier = history.rows(slice(split))
    later = history.rows(slice(split, None))
    opening = f"With weights chosen before {when(later.returns.index[0])} and held from then on"
    try:
        with collected_warnings():  # The fits to all the rows have given their like.
            chosen = {name: choose(earlier.table()) for name, choose in choosers.items()}
            held = pd.DataFrame({name: past_returns(own, later) for name, own in chosen.items()})
            if held.dropna().empty:
                raise DataError("The assets held never all have a return on the same later row.")
            found = strategy_differences(
                {name: held.dropna()[name] for name in chosen},
                baseline,
                alpha,
                risk_free=risk_free,
                periods_per_year=history.periods_per_year or 1,
                seed=_SEED,
            )
    except AlportfolioError as error:
        cause = str(error).splitlines()[0]
        sentence = f"{opening}, the differences could not be tested against noise: {cause}"
        return difference_table({}, baseline).drop(baseline), sentence
    clauses = "; ".join(clause_on(name, alpha, gaps) for name, gaps in found.items())
    table = difference_table(found, baseline).drop(baseline).rename_axis("model")
    return table, f"{opening}, against the {baseline}'s, {clauses}."


def _middle_row(history: History) -> int:
    """Of those from the last listing on, so that the earlier rows have every asset."""
    listed = int(np.isnan(history.returns.to_numpy()).argmin(axis=0).max())
    return (listed + len(history)) // 2
