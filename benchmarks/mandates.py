"""Solve seeded random mandates, and check every outcome with code that shares none of ours.

python -m benchmarks.mandates [COUNT [PROCESSES]]
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, stats

import alportfolio as alp

TOLERANCE = 1e-7


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 9)
    unit = rng.choice([0.01, 0.01, 1])
    names = [f"A{i}" for i in range(n)]
    loadings = rng.normal(0.5, 0.5, (n, 2))
    sizes = unit * np.exp(rng.normal(0, 0.5, n))
    scale = (loadings @ loadings.T + np.eye(n)) * np.outer(sizes, sizes) / 2
    drift = dict(zip(names, sizes * rng.normal(0.04, 0.06, n), strict=True))
    model = [
        alp.Gaussian(drift, scale),
        alp.AsymmetricLaplace(drift, scale),
        alp.AsymmetricLaplace(drift, scale, sizes * rng.normal(0, 0.05, n)),
    ][rng.integers(3)]
    equal = alp.Portfolio(model, np.full(n, 1 / n))
    uniform = rng.uniform

    def risk():
        return [alp.Volatility(), alp.VaR(0.05), alp.ES(0.05), alp.ES(0.01)][rng.integers(4)]

    def group():
        members = rng.choice(names, rng.integers(1, n + 1), replace=False).tolist()
        low = uniform(0, 0.6)
        return alp.Group(
            members, *[(low, None), (None, low + 0.2), (low, low + 0.2)][rng.integers(3)]
        )

    def risk_limit():
        measure = risk()
        return alp.RiskLimit(measure, equal.risk(measure) * uniform(0.7, 1.5))

    chances = [
        (
            0.6,
            lambda: alp.Bounds(
                [0, 0, -0.3, None, 0.05][rng.integers(5)],
                [None, uniform(0.8 / n, 1)][rng.integers(2)],
            ),
        ),
        (0.15, lambda: alp.Budget(rng.choice([0, 0.5, 1.3]))),
        (0.4, group),
        (0.2, group),
        (0.25, lambda: alp.MinReturn(equal.mean() + unit * rng.normal(0, 0.04))),
        (0.3, risk_limit),
        (0.1, risk_limit),
        (0.25, lambda: alp.Leverage(uniform(0.9, 2.5))),
        (0.25, lambda: alp.Turnover(rng.dirichlet(np.ones(n)), uniform(0.1, 1.5))),
        (0.2, lambda: alp.TrackingError(equal.weights, equal.std() * uniform(0.05, 0.8))),
        (0.1, lambda: alp.MinSkewness(uniform(0, 0.2))),
        (0.1, lambda: alp.MaxAssets(int(rng.integers(1, min(n, 3) + 1)))),
        (0.1, lambda: alp.Custom(lambda w: w[0] - 2 * w[1] >= 0.05)),
    ]
    constraints = [make() for chance, make in chances if rng.random() < chance]
    target = equal.mean() + unit * rng.normal(0, 0.03)
    objective = [
        alp.MinRisk(risk()),
        alp.MinRisk(risk()),
        alp.MinRisk(risk(), target),
        alp.MaxReturn(),
        alp.MaxRatio(risk(), unit * 0.005),
        alp.MaxUtility(0.1 / unit),
        alp.MaxSkewness(),
    ][rng.integers(7)]
    return model, objective, constraints


def varied_problem(seed):
    """Every second problem also has some of: another model, cash, costs, inertia, drawdowns."""
    (model, objective, constraints) = random_problem(seed)
    options = {}
    rng = np.random.default_rng([seed, 1])
    history = None
    if seed % 2 == 0 or isinstance(objective, alp.MaxSkewness):
        return model, objective, constraints, options, history
    constraints = [c for c in constraints if not isinstance(c, alp.MinSkewness)]
    unit = np.sqrt(np.diag(model.cov()).mean())
    kind = rng.choice(["same", "filtered", "history"])
    current = dict(zip(model.assets, rng.dirichlet(np.ones(len(model.assets))), strict=True))
    if kind == "filtered":
        model = alp.FilteredLaplace.fit(model.sample(200, seed=seed)).forecast(5)
    risks = [getattr(part, "risk", None) for part in (objective, *constraints)]
    if kind == "history" and not any(isinstance(risk, alp.VaR) for risk in risks):
        history = model.sample(100, seed=seed)
        model = alp.Historical.fit(history)
        if isinstance(objective, alp.MinRisk) and rng.random() < 0.4:
            objective = replace(objective, risk=alp.Drawdown(0.1))
        return model, objective, constraints, options, history.to_numpy()
    plain = getattr(objective, "target_return", None) is None
    if plain and rng.random() < 0.5:
        options["costs"] = alp.TradingCosts(current, min(unit * rng.uniform(0, 0.05), 0.02))
    if isinstance(objective, alp.MinRisk) and rng.random() < 0.5:
        options["inertia"] = alp.Inertia(current, rng.uniform(0.01, 0.3))
    simple = (alp.RiskLimit, alp.Group, alp.MinReturn, alp.Leverage)
    if not isinstance(objective, alp.MaxRatio) and rng.random() < 0.3:
        model = model.with_cash(unit * 0.002)
        constraints = [c for c in constraints if isinstance(c, simple)]
    return model, objective, constraints, options, history


class Referee:
    """The mandate as plain functions of the weights, with the risks written out afresh."""

    def __init__(self, model, objective, constraints, options=None, history=None):
        self.history = history
        self.assets = model.assets
        self.options = options or {}
        self.risky = model.assets != "cash"
        self.n = len(model.assets)
        self.mean = model.mean().to_numpy()
        self.cov = model.cov().to_numpy()
        self.location = model.location.to_numpy()
        self.scale = model.scale.to_numpy()
        self.gaussian = isinstance(model, alp.Gaussian)
        self.unit = np.sqrt(self.cov.diagonal().mean())
        kinds = {type(constraint) for constraint in constraints}
        self.constraints = [
            *constraints,
            *[kind() for kind in (alp.Bounds, alp.Budget) if kind not in kinds],
        ]
        self.count = min(
            [c.count for c in constraints if isinstance(c, alp.MaxAssets)], default=self.n
        )
        self.objective = objective
        self.target = getattr(objective, "target_return", None)

    def current(self, name):
        return np.array([self.options[name].current.get(asset, 0) for asset in self.assets])

    def cost(self, w):
        if "costs" not in self.options:
            return 0
        return self.options["costs"].rate * np.abs(w - self.current("costs")) @ self.risky

    def gain(self, w):
        return self.mean @ w - self.cost(w)

    def shape(self, w):
        mu = (self.mean - self.location) @ w
        variance = w @ self.scale @ w + 1e-30
        spread = np.sqrt(mu**2 + 2 * variance)
        return (spread + mu) / 2, (spread - mu) / 2

    def risk(self, measure, w):
        std = np.sqrt(w @ self.cov @ w)
        if isinstance(measure, alp.Volatility):
            return std
        if self.history is not None:
            losses = -self.history @ w
            if isinstance(measure, alp.Drawdown):
                losses = losses.cumsum() - np.minimum.accumulate(losses.cumsum()).clip(max=0)
            return np.sort(losses)[-round(measure.alpha * len(losses)) :].mean()
        shortfall = isinstance(measure, alp.ES)
        if self.gaussian:
            z = NORMAL_QUANTILE[measure.alpha]
            return std * (
                np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / measure.alpha if shortfall else -z
            ) - self.gain(w)
        up, down = self.shape(w)
        tail = down * (np.log(down / (up + down) / measure.alpha) + shortfall)
        return tail - self.location @ w + self.cost(w)

    def skewness(self, w):
        up, down = self.shape(w)
        return 0.0 if self.gaussian else 2 * (up**3 - down**3) / (up**2 + down**2) ** 1.5

    def excesses(self, w):
        """Positive where a constraint is broken; risks and means in typical volatilities."""
        found = (
            []
            if self.target is None
            else [s * (self.mean @ w - self.target) / self.unit for s in (1, -1)]
        )
        for c in self.constraints:
            match c:
                case alp.Bounds() | alp.Group():
                    level = (
                        w
                        if isinstance(c, alp.Bounds)
                        else w[[int(a[1:]) for a in c.assets]].sum(keepdims=True)
                    )
                    found += [] if c.lower is None else [*(c.lower - level)]
                    found += [] if c.upper is None else [*(level - c.upper)]
                case alp.Budget():
                    found += [w.sum() - c.total, c.total - w.sum()]
                case alp.MinReturn():
                    found.append((c.value - self.gain(w)) / self.unit)
                case alp.RiskLimit():
                    found.append((self.risk(c.risk, w) - c.limit) / self.unit)
                case alp.Leverage() | alp.Turnover():
                    found.append(np.abs(w - getattr(c, "current", 0)) @ self.risky - c.limit)
                case alp.TrackingError():
                    found.append(
                        (self.risk(alp.Volatility(), w - c.benchmark.to_numpy()) - c.limit)
                        / self.unit
                    )
                case alp.MinSkewness():
                    size = np.sqrt(w @ self.cov @ w) / self.unit
                    found.append((c.value - self.skewness(w)) * (1 if self.gaussian else size))
                case alp.Custom():
                    found.append(0.05 - w[0] + 2 * w[1])
        return np.array(found)

    def search(self, loss, start, held, slack=None):
        """SLSQP over the held weights and one spare variable."""

        def weights(x):
            return np.bincount(held, x[:-1], self.n)

        def room(x):
            return (x[-1] if slack is None else slack) - self.excesses(weights(x))

        found = optimize.minimize(
            lambda x: loss(weights(x), x[-1]),
            np.append(start[held], 1),
            method="SLSQP",
            constraints={"type": "ineq", "fun": room},
            options={"maxiter": 200, "ftol": 1e-11},
        )
        return weights(found.x)

    def supports(self):
        return [list(held) for held in combinations(range(self.n), min(self.count, self.n))]

    def least_violation(self):
        start = np.linspace(0.9, 1.1, self.n) / self.n
        return min(
            self.excesses(self.search(lambda w, s: s, start, held)).max()
            for held in self.supports()
        )

    def loss(self, w, _=None):
        match self.objective:
            case alp.MinRisk(risk=risk):
                price = 0
                if "inertia" in self.options:
                    current = self.current("inertia")
                    price = self.options["inertia"].rate * max(self.risk(risk, current), 0)
                    price *= np.abs(w - current) @ self.risky
                return (self.risk(risk, w) + price) / self.unit
            case alp.MaxRatio(risk=risk, risk_free=rate):
                return -(self.gain(w) - rate) / max(self.risk(risk, w), 1e-9 * self.unit)
            case alp.MaxUtility(risk_aversion=g):
                if self.history is not None:
                    return np.log(np.exp(-g * self.history @ w).mean()) / g / self.unit
                if self.gaussian:
                    return (g / 2 * w @ self.cov @ w - self.gain(w)) / self.unit
                up, down = self.shape(w)
                return (
                    -(
                        self.location @ w
                        - self.cost(w)
                        + np.log(max((1 + g * up) * (1 - g * down), 1e-99)) / g
                    )
                    / self.unit
                )
            case alp.MaxSkewness():
                return -self.skewness(w) if np.abs(w).max() > 1e-4 else 0
        return -self.gain(w) / self.unit

    def improvement(self, w):
        """How much better a local search can do, from near the answer or on other holdings."""
        rivals = [self.search(self.loss, w + 0.01, held, slack=1e-10) for held in self.supports()]
        return max(
            [self.loss(w) - self.loss(r) for r in rivals if self.excesses(r).max() < 1e-9],
            default=0,
        )


NORMAL_QUANTILE = {alpha: stats.norm.ppf(alpha) for alpha in (0.01, 0.05)}


def check(seed):
    """The kind of outcome, and what is wrong with it, if anything."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _check(*varied_problem(seed))


def _check(model, objective, constraints, options, history):
    referee = Referee(model, objective, constraints, options, history)
    try:
        best = alp.optimize(model, objective, constraints, **options)
    except alp.AlportfolioError as error:
        return _check_refusal(error, referee)
    w = best.weights.to_numpy()
    solved = f"solved by {best.solution.solver.split(',')[0]}"
    excess = referee.excesses(w).max() * max(referee.unit, 1)
    gain = referee.improvement(w)
    if excess > TOLERANCE or np.count_nonzero(w) > referee.count:
        return solved, f"breaks a constraint by {excess:.1e}"
    return solved, f"can be improved by {gain:.1e}" if gain > 1e-5 else ""


def _check_refusal(error, referee):
    text = str(error)
    violation = referee.least_violation()
    no_ratio = "risk-free" in text or "there is no ratio" in text
    if isinstance(error, alp.InfeasibleError) and not no_ratio:
        return "infeasible", "" if violation > 1e-8 and error.conflict else f"is feasible: {text}"
    if "MaxAssets needs a limit" in text:
        loose = any(isinstance(c, alp.Bounds) and c.lower is None for c in referee.constraints)
        return "needs bounds", "" if loose else text
    if "MaxUtility cannot be used with MaxAssets" in text:
        pair = isinstance(referee.objective, alp.MaxUtility) and referee.count < referee.n
        return "not supported", "" if pair and referee.history is not None else text
    if violation > 1e-6:
        return "refused", f"is infeasible, but got: {text}"
    start = np.full(referee.n, 1 / referee.n)

    def best(loss):
        tries = product((start, np.linspace(0, 2, referee.n) * start), referee.supports())
        found = (referee.search(loss, origin, held, 1e-9) for origin, held in tries)
        return min(
            (w for w in found if referee.excesses(w).max() < 1e-6 * max(1, np.abs(w).max())),
            key=loss,
            default=start,
        )

    if no_ratio:
        highest = referee.gain(best(lambda w, _=None: -referee.gain(w) / referee.unit))
        return "no positive ratio", "" if highest <= referee.objective.risk_free + 1e-8 else text
    if "not a convex problem" in text:
        return "not convex", "" if referee.skewness(best(referee.loss)) < 0 else text
    if isinstance(error, alp.UnboundedError):
        w = best(referee.loss)
        # In a book that sums to zero, the best weights may be as good at any size.
        level = referee.excesses(100 * w).max() < 1e-4 and np.isclose(
            *map(referee.loss, (w, 100 * w))
        )
        return "unbounded", "" if np.abs(w).max() > 20 or (
            level and np.abs(w).max() > 1e-3
        ) else text
    return "refused", text


def main(count=1000, jobs=-1):
    results = Parallel(jobs)(map(delayed(check), range(count)))
    faults = {seed: result for seed, result in enumerate(results) if result[1]}
    print(dict(Counter(kind for kind, _ in results)))
    for seed, (kind, fault) in faults.items():
        print(f"seed {seed}, {kind}: {fault}")
    print(f"{len(faults)} of {count} outcomes were not confirmed")
    return len(faults)


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
