"""A mandate in plain sentences, with means and volatilities per year."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import as_labels, listing
from alportfolio.allocation.mandate import constraints as limits
from alportfolio.allocation.mandate import objectives, risk_limits, rules, shape_objectives
from alportfolio.allocation.mandate.active import ActiveBounds, ActiveGroup
from alportfolio.allocation.mandate.canonical import canonical_constraints
from alportfolio.allocation.mandate.diversification import MaxDiversification
from alportfolio.allocation.mandate.risks import (
    Active,
    RiskMeasure,
    Volatility,
    is_per_period,
    plain_risk,
)
from alportfolio.allocation.mandate.trading.trade_limits import NoSales, VolumeLimit
from alportfolio.allocation.markets import market_of
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.solver.constraints import box
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan
from alportfolio.workflow.trial import fee_in_words


def _percent(value: float) -> str:
    return f"{100 * value:z.4g}%"


def risk_name(risk: RiskMeasure, dataset: Dataset) -> str:
    each = is_per_period(risk) and not isinstance(plain_risk(risk), Volatility)
    return f"{dataset.each} {risk}" if each else str(risk)


def aim(plan: Plan, dataset: Dataset) -> str:
    """Such as "the least daily 5% ES"."""
    objective = plan.objective
    risk = risk_name(getattr(objective, "risk", plan.risk), dataset)
    aversion = getattr(objective, "risk_aversion", 0)
    aims = {
        objectives.MinRisk: f"the least {risk}",
        objectives.MaxReturn: "the greatest mean return",
        objectives.MaxRatio: f"the greatest excess return for each unit of {risk}",
        objectives.MaxUtility: f"the greatest utility at a risk aversion of {aversion:g}",
        shape_objectives.MaxSkewness: "the greatest skewness",
        shape_objectives.MinKurtosis: "the least kurtosis",
        shape_objectives.MaxKurtosis: "the greatest kurtosis",
        rules.RiskParity: f"set shares of {risk} for the assets",
        rules.EqualWeight: "equal weights",
        rules.InverseVolatility: "weights in inverse proportion to the volatilities",
        rules.HierarchicalRiskParity: f"parity of {risk} between clusters of assets",
        MaxDiversification: "the greatest diversification",
    }
    text = aims.get(type(objective), str(objective))
    target = getattr(objective, "target_return", None)
    if target is None:
        return text
    return f"{text} at an annual mean of {_percent(target * dataset.periods_per_year)}"


def mandate_in_words(plan: Plan, dataset: Dataset, optimum: Portfolio) -> list[str]:
    given = list(plan.constraints)
    total = next((c.total for c in given if isinstance(c, limits.Budget)), 1)
    budget = "It is fully invested." if total == 1 else f"Its weights sum to {_percent(total)}."
    if plan.cash is not None:
        budget = f"It may hold cash, at {_percent(plan.cash * dataset.periods_per_year)} a year."
    others = (c for c in given if not isinstance(c, limits.Bounds | limits.Budget))
    limited = dict.fromkeys(_sentence(limit, dataset, plan) for limit in others)
    return [budget, *_bounds(optimum, plan, dataset), *limited, *_costs(plan, dataset)]


def _costs(plan: Plan, dataset: Dataset) -> Iterator[str]:
    if plan.cost:
        yield (
            f"It weighs a cost of {fee_in_words(plan.cost)}, over a holding time of "
            f"{plan.periods:.3g} {dataset.period}s."
        )
    if plan.universe is not None:
        yield "It holds only the members of its universe."


def _bounds(optimum: Portfolio, plan: Plan, dataset: Dataset) -> Iterator[str]:
    """As they were given: other limits, such as those on trades, narrow the solver's own."""
    assets = optimum.model.assets
    bounds = [limit for limit in plan.constraints if isinstance(limit, limits.Bounds)]
    today = [plan.for_model(limit, optimum.model, dataset.history) for limit in bounds]
    low, high = box(canonical_constraints(today, market_of(optimum.model)), len(assets))
    ranges = pd.Series(list(zip(low, high, strict=True)), assets)[
        assets.isin(dataset.returns.columns)
    ]
    yield "It may sell short." if min(ranges)[0] < 0 else "It holds no short positions."
    for number, (least, most) in enumerate(ranges.value_counts().index):
        names = ranges.index[[pair == (least, most) for pair in ranges]]
        if number == 8:
            yield "Other assets have their own bounds too."
            return
        if number or (ranges.nunique() > 1 and len(names) < len(ranges) / 2):
            yield f"For {listing(names)}, it is {_range(least or None, most, _percent)}."
        elif np.isfinite(most) or least not in (0, -np.inf) or ranges.nunique() > 1:
            yield f"Each asset's weight is {_range(least or None, most, _percent)}."


def _range(least: float | None, most: float | None, form: Callable[[float], str]) -> str:
    ends = [None if x is None or not math.isfinite(x) else form(x) for x in (least, most)]
    if None not in ends:
        return f"exactly {ends[0]}" if least == most else f"between {ends[0]} and {ends[1]}"
    return f"at least {ends[0]}" if ends[0] else f"at most {ends[1]}" if ends[1] else "not limited"


def _sentence(limit: Any, dataset: Dataset, plan: Plan) -> str:
    year = dataset.periods_per_year
    match limit:
        case limits.Group():
            name = limit.name or listing(as_labels(limit.assets))
            return f"The total weight of {name} is {_range(limit.lower, limit.upper, _percent)}."
        case limits.Exposure():
            name = limit.name or getattr(limit.loadings, "name", None) or "the given loadings"
            return f"The exposure to {name} is {_range(limit.lower, limit.upper, '{:g}'.format)}."
        case ActiveGroup() if (
            limit.upper is not None and limit.lower == -limit.upper and plan.sectors is not None
        ):
            return f"Each sector's weight is within {_percent(limit.upper)} of the benchmark's."
        case ActiveGroup():
            name = limit.name or listing(as_labels(limit.assets))
            return f"The active weight of {name} is {_range(limit.lower, limit.upper, _percent)}."
        case ActiveBounds(lower=float() | int() | None, upper=float() | int() | None):
            return f"Each active weight is {_range(limit.lower, limit.upper, _percent)}."  # type: ignore[arg-type]
        case ActiveBounds():
            return "Each active weight has its own bounds."
        case limits.MinPosition():
            return f"No position is smaller than {_percent(limit.size)}."
        case VolumeLimit():
            return f"No trade from the holdings is over {_percent(limit.share)} of the volume."
        case NoSales():
            return "Today it sells nothing."
        case risk_limits.RiskLimit(risk=Active(risk=Volatility())):
            return f"The annual tracking error is at most {_percent(limit.limit * year**0.5)}."
        case risk_limits.MinReturn():
            return f"The annual mean is at least {_percent(limit.value * year)}."
        case risk_limits.RiskLimit(risk=Volatility()):
            return f"The annual volatility is at most {_percent(limit.limit * year**0.5)}."
        case risk_limits.RiskLimit():
            return f"The {risk_name(limit.risk, dataset)} is at most {_percent(limit.limit)}."
        case risk_limits.MinSkewness():
            return f"The skewness is at least {limit.value:g}."
        case limits.Leverage():
            return f"Longs plus shorts are at most {_percent(limit.limit)}."
        case limits.Turnover():
            beside = ", beside selling what is not in the model and reinvesting the proceeds"
            return (
                f"Purchases plus sales are at most {_percent(limit.limit)} at a rebalancing"
                f"{beside if plan.proceeds else ''}."
            )
        case risk_limits.TrackingError():
            return f"The annual tracking error is at most {_percent(limit.limit * year**0.5)}."
        case limits.MaxAssets():
            return f"It holds at most {limit.count} assets."
    return f"It meets a rule of your own, {getattr(limit, 'name', None) or type(limit).__name__}."
