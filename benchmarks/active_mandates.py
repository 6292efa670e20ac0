"""Random mandates against a benchmark, each solved again by a program written here in cvxpy.

Run ``python -m benchmarks.active_mandates [COUNT]``. Each mandate is solved for the least tracking
error, the best information ratio, the least active ES, and with a least position.
"""

import math
import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy

import alportfolio as alp

# The programs here work in percent, which suits the solvers' tolerances.
PERCENT = 100
ALPHA = 0.1
TOLERANCE = 1e-4


@dataclass
class Case:
    model: object
    # The benchmark as it is given, and the active return on each row as `rows @ w - index`.
    benchmark: object
    weights: np.ndarray
    rows: np.ndarray
    index: np.ndarray | None
    mandate: list
    low: np.ndarray
    high: np.ndarray
    # Each is a row, and the least and the most of its product with the weights.
    sums: list
    current: np.ndarray
    rate: float
    size: float
    most: int | None

    @property
    def costs(self):
        return alp.TradingCosts(self.current, self.rate) if self.rate else None


def random_case(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 10))
    names = [f"S{i}" for i in range(n)]
    market = rng.standard_t(5, (240, 1)) * rng.uniform(0.005, 0.012, n)
    moves = market + rng.standard_t(5, (240, n)) * rng.uniform(0.005, 0.02, n) + 4e-4
    returns = pd.DataFrame(moves, pd.bdate_range("2020", periods=240), names)
    fits = [alp.Gaussian, alp.AsymmetricLaplace, alp.MultivariateT, alp.Historical]
    model = fits[seed % 4].fit(returns)
    b = rng.dirichlet(np.full(n, 2.0))
    if rng.uniform() < 0.25:
        model = model.with_cash(1e-4)
        moves = np.column_stack([moves, np.full(240, 1e-4)])
        b = np.append(0.95 * b, 0.05)
    weights = pd.Series(b, model.assets)
    risky = np.arange(len(b)) < n
    index = None
    benchmark = weights
    if isinstance(model, alp.Historical) and rng.uniform() < 0.5:
        index = moves @ b + rng.normal(0, 0.002, 240)
        benchmark = pd.Series(index, returns.index)
    floor = -0.3 if rng.uniform() < 0.3 else 0.0
    cap = rng.uniform(1.3 / n, 0.6)
    mandate = [alp.Bounds(floor, cap)]
    low = np.where(risky, floor, 0)
    high = np.where(risky, cap, 1 + 0.3 * n)
    sums = []
    if rng.uniform() < 0.4:
        room = rng.uniform(0.08, 0.3)
        mandate.append(alp.ActiveBounds(weights, -room, room))
        low = np.where(risky, np.maximum(low, b - room), low)
        high = np.where(risky, np.minimum(high, b + room), high)
    if rng.uniform() < 0.4:
        row = 1.0 * (np.arange(len(b)) < n // 2)
        least = rng.uniform(-0.1, 0.04)
        mandate.append(alp.ActiveGroup(weights, names[: n // 2], least, 0.1))
        sums.append((row, row @ b + least, row @ b + 0.1))
    if rng.uniform() < 0.3:
        row = rng.normal(1, 0.5, len(b)) * risky
        mandate.append(alp.Exposure(pd.Series(row[:n], names), 0.02, 0.2, benchmark=weights))
        sums.append((row, row @ b + 0.02, row @ b + 0.2))
    return Case(
        model=model,
        benchmark=benchmark,
        weights=b,
        rows=moves,
        index=index,
        mandate=mandate,
        low=low,
        high=high,
        sums=sums,
        current=rng.dirichlet(np.ones(len(b))),
        rate=2e-5 if rng.uniform() < 0.3 else 0.0,
        size=rng.uniform(0.3, 1.1) / n,
        most=n - 2 if rng.uniform() < 0.15 else None,
    )


class Referee:
    """Every expression takes a `scale`, which is 1 but in the change of variables for a ratio."""

    def __init__(self, case):
        self.case = case
        self.w = cp.Variable(len(case.weights))
        self.cov = case.model.cov().to_numpy()
        self.risky = self.cov.diagonal() > 0

    def limits(self, scale=1):
        case = self.case
        w = self.w
        limits = [cp.sum(w) == scale, w >= case.low * scale, w <= case.high * scale]
        for row, least, most in case.sums:
            limits += [row @ w >= least * scale, row @ w <= most * scale]
        return limits

    def cost(self, scale=1):
        trades = cp.abs(self.w - self.case.current * scale)
        return PERCENT * self.case.rate * (1.0 * self.risky) @ trades

    def outcomes(self, scale=1):
        case = self.case
        index = case.rows @ case.weights if case.index is None else case.index
        return PERCENT * (case.rows @ self.w - index * scale)

    def mean(self, scale=1):
        if self.case.index is not None:
            return cp.mean(self.outcomes(scale))
        return PERCENT * self.case.model.mean().to_numpy() @ (self.w - self.case.weights * scale)

    def error(self, scale=1):
        case = self.case
        if case.index is not None:
            centred = (case.rows - case.rows.mean(axis=0)) @ self.w
            apart = centred - (case.index - case.index.mean()) * scale
            return PERCENT * cp.norm(apart) / math.sqrt(len(case.rows))
        values, vectors = np.linalg.eigh(self.cov)
        root = PERCENT * np.sqrt(values.clip(0))[:, None] * vectors.T
        return cp.norm(root @ (self.w - case.weights * scale))

    def shortfall(self):
        if isinstance(self.case.model, alp.Historical):
            border = cp.Variable()
            return border + cp.mean(cp.pos(-self.outcomes() - border)) / ALPHA + self.cost()
        multiple = scipy.stats.norm.pdf(scipy.stats.norm.ppf(ALPHA)) / ALPHA
        return multiple * self.error() - self.mean() + self.cost()

    def least(self, objective, limits, solver="CLARABEL"):
        """None if it is infeasible."""
        problem = cp.Problem(cp.Minimize(objective), limits)
        problem.solve(solver=solver)
        return None if "infeasible" in problem.status else float(problem.value)

    def best_ratio(self):
        """By Charnes and Cooper's change of variables."""
        scale = cp.Variable(nonneg=True)
        limits = [*self.limits(scale), self.mean(scale) - self.cost(scale) >= 1]
        if self.least(0, self.limits()) is None:
            return None
        least = self.least(self.error(scale), limits)
        return least and 1 / least

    def least_with_sizes(self):
        """SCIP chooses the sides, and Clarabel then solves for them more exactly."""
        case = self.case
        w = self.w[np.flatnonzero(self.risky)]

        def limits(long, short):
            return [*self.limits(), w >= case.size * long - short, w <= long - case.size * short]

        long, short = (cp.Variable(w.size, boolean=True) for _ in range(2))
        choice = [long + short <= 1, cp.sum(long + short) <= (case.most or w.size)]
        if self.least(self.error(), [*limits(long, short), *choice], "SCIP") is None:
            return None
        return self.least(self.error(), limits(long.value.round(), short.value.round()))

    def at(self, weights, expression):
        """Its value at weights that must meet the limits."""
        self.w.value = weights
        assert max(np.max(limit.violation()) for limit in self.limits()) < 1e-7
        return float(expression.value)


def differences(seed):
    """By problem: how far the two optima are apart, as a share; None if both find none."""
    case = random_case(seed)
    referee = Referee(case)
    tracking = alp.Active(case.benchmark)
    tail = alp.Active(case.benchmark, alp.ES(ALPHA))

    def ours(objective, *more):
        try:
            return alp.optimize(case.model, objective, [*case.mandate, *more], costs=case.costs)
        except alp.InfeasibleError:
            return None

    def error_of(best):
        return referee.at(best.weights.to_numpy(), referee.error())

    def ratio_of(best):
        return referee.at(best.weights.to_numpy(), referee.mean() - referee.cost()) / error_of(best)

    def sized_error_of(best):
        held = best.weights.abs()[referee.risky & (best.weights != 0)]
        assert (held > case.size - 1e-8).all()
        assert len(held) <= (case.most or math.inf)
        return error_of(best)

    discrete = [alp.MinPosition(case.size), *([alp.MaxAssets(case.most)] if case.most else [])]
    least_error = referee.least(referee.error(), referee.limits())
    pairs = {
        "tracking error": (ours(alp.MinRisk(tracking)), error_of, least_error),
        "information ratio": (ours(alp.MaxRatio(tracking)), ratio_of, referee.best_ratio()),
        "MinPosition": (
            ours(alp.MinRisk(tracking), *discrete),
            sized_error_of,
            referee.least_with_sizes(),
        ),
    }
    if type(case.model) in (alp.Gaussian, alp.Historical):
        least = referee.least(referee.shortfall(), referee.limits())
        pairs["active ES"] = ours(alp.MinRisk(tail)), lambda best: PERCENT * best.risk(tail), least
    found = {}
    for name, (best, measure, theirs) in pairs.items():
        if best is None or theirs is None:
            found[name] = None if best is theirs else math.inf
        else:
            found[name] = abs(measure(best) - theirs) / max(abs(theirs), 1e-2)
    return found


def main(count=500):
    warnings.simplefilter("ignore", alp.DataWarning)
    solved = Counter()
    refused = Counter()
    worst = Counter()
    for seed in range(count):
        for name, difference in differences(seed).items():
            (refused if difference is None else solved)[name] += 1
            worst[name] = max(worst[name], difference or 0)
            if (difference or 0) > TOLERANCE:
                print(f"Seed {seed}, {name}: {difference:.2g} apart", flush=True)
    for name, number in solved.items():
        print(f"{name}: {number} solved, {refused[name]} refused by both, worst {worst[name]:.1e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
