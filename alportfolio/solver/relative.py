"""Any risk, of the return less a benchmark's."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.costs import PeriodCosts, Tariff
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Benchmark, Function, Local, MixtureTerms
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.moments import require_moments


@dataclass(frozen=True, eq=False)
class Relative(Function):
    """A `risk` without costs, at the active weights. The portfolio alone bears the `costs`.

    If the benchmark has an unexplained part, that is one more asset of the risk's market.
    """

    risk: Function
    against: Benchmark
    costs: PeriodCosts = field(repr=False)
    # What the risk rises by, for each unit of one period's costs.
    payments: float

    def __str__(self) -> str:
        return f"active {self.risk}"

    @property
    def benchmark(self) -> Benchmark:
        return self.against

    def active(self, weights: Array) -> Array:
        """The positions that `risk` is a function of."""
        difference = weights - self.against.weights
        return difference if self.against.is_spanned else np.append(difference, -1)

    def value(self, weights: Array) -> float:
        return self.risk.value(self.active(weights)) + self.payments * self.costs.value(weights)

    def gradient(self, weights: Array) -> Array:
        gradient = self.risk.gradient(self.active(weights))[: len(weights)]
        return gradient + self.payments * self.costs.gradient(weights)

    def expression(self, x: Expressions) -> Any:
        if not self.has_expression:
            return x.from_below(self)
        active = x.weights - self.against.weights
        if not self.against.is_spanned:
            active = x.cp.hstack([active, -np.ones(1)])
        before_costs = self.risk.expression(x.at(active))
        return before_costs + self.payments * self.costs.expression(x)

    @property
    def has_expression(self) -> bool:
        return self.risk.has_expression

    def convex_guide(self) -> Function | None:
        guide = self.risk.convex_guide()
        return guide and replace(self, risk=guide)

    def by_costs(self, weights: Array) -> float:
        return self.payments

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        return self.risk.slopes(at)

    def local(self, weights: Array) -> Local | None:
        local = self.risk.local(self.active(weights))
        if local is None:
            return None
        local = Local(local.value, local.gradient[: len(weights)], local.curvature)
        if self.payments and not self.costs.is_zero:
            return local.plus(self.costs.local(weights).times(self.payments))
        return local

    def certify(self, weights: Array, limit: float | None = None) -> None:
        paid = self.payments * self.costs.value(weights)
        self.risk.certify(self.active(weights), None if limit is None else limit - paid)


def relative(market: Market, benchmark: Benchmark, risk: Callable[[Market], Function]) -> Relative:
    """`risk` gives a market's function of plain weights."""
    free = market
    payments = 0.0
    if market.has_costs:
        payments = risk(market).by_costs(market.risky / market.risky.sum())
        free = replace(market, costs=replace(market.costs, tariff=Tariff()))
    if not benchmark.is_spanned:
        free = require_moments(free, "An index as a benchmark").with_unexplained(benchmark)
    return Relative(risk(free), benchmark, market.costs, payments)
