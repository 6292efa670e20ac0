"""A portfolio's risk by the factors of its model."""

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.factors import SPECIFIC
from alportfolio.allocation.mandate.risks import RiskMeasure, require_risk
from alportfolio.errors import DataError
from alportfolio.models.covariance.factors import FactorForm
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.moments import MomentMarket

_OTHER_ROWS = [SPECIFIC, "mean", "costs"]


def factor_table(market: Market, weights: Array, risk: RiskMeasure) -> pd.DataFrame:
    require_risk(risk)
    risk._check_units()
    if not isinstance(market, MomentMarket) or not isinstance(form := market.scale, FactorForm):
        raise DataError(
            "This model has no factors. Build one with from_factors or fit(returns, rank=k), or "
            "split the risk of a history with attribution(returns, factors)."
        )
    if len(taken := form.names[form.names.isin(_OTHER_ROWS)]):
        raise DataError(f"Rename the factor {listing(taken)}: the table has such a row of its own.")
    function = risk._on(market)
    benchmark = function.benchmark
    if benchmark is not None and not benchmark.is_spanned:
        raise DataError("An index's returns have no loadings. Give the benchmark as weights.")
    positions = weights if benchmark is None else weights - benchmark.weights
    at = market.exposure(positions)
    slopes = function.slopes(at)
    if slopes is None:
        raise DataError(f"{risk} cannot be split by factor.")
    shares = [
        *(slopes.sigma * form.variance_parts(positions) / (at.sigma or 1)),
        slopes.t * (market.location @ positions) + slopes.mu * at.mu,
        function.by_costs(weights) * market.costs.value(weights),
    ]
    columns = {
        "exposure": np.append(positions @ form.exposures, np.full(len(_OTHER_ROWS), np.nan)),
        "contribution": market.unit * np.array(shares),
    }
    rows = pd.Index([*form.names, *_OTHER_ROWS], name="factor", tupleize_cols=False)
    return pd.DataFrame(columns, rows) + 0.0
