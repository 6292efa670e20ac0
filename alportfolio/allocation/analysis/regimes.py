"""A portfolio in each regime of a mixture."""

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import long_run
from alportfolio.models.regimes.components import regime_names
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.panel import marks
from alportfolio.solver.markets.base import Market


def regime_table(model: Model, market: Market, weights: Array, alpha: float) -> pd.DataFrame:
    if not isinstance(model, LaplaceMixture):
        raise DataError(f"A {model.name} model has no regimes. Use LaplaceMixture.fit(returns).")
    alpha = arguments.tail_probability(alpha)
    border = market.law(weights).ppf(alpha)
    cost = market.unit * market.costs.value(weights)
    rows = []
    for chance, component in zip(model.probabilities, model.components, strict=True):
        law = component.law(weights)._moved(-cost, 1)
        rows.append(
            {
                "probability": chance,
                "mean": law.mean(),
                "std": law.std(),
                "value_at_risk": law.value_at_risk(alpha),
                "expected_shortfall": law.expected_shortfall(alpha),
                "tail_share": chance * law.cdf(border) / alpha,
            }
        )
    table = pd.DataFrame(rows, model.probabilities.index)
    if model.transition is not None:
        table.insert(1, "today", model.today)
        table.insert(2, "long_run", long_run(model).probabilities)
    return marks.labelled(table.loc[regime_names(len(table))], alpha=alpha)
