"""Solve seeded random mandates under mixtures, beside a search that shares none of our code.

python -m benchmarks.mixture_mandates [COUNT [PROCESSES]]

The referee is SciPy's SLSQP from its own start, on formulas written out afresh. For the objectives
that are not convex it starts from many places, and a fifth as many mandates are tried.
"""

import sys
import warnings
from collections import Counter

import cvxpy
import numpy as np
from joblib import Parallel, delayed
from scipy import optimize

import alportfolio as alp

UNIT = 0.01
TOLERANCE = 1e-6
LOCAL_STARTS = 40


def random_mixture(rng, n):
    """Half are given, of two or three unlike regimes, and half are fitted to draws from those."""
    names = [f"A{i}" for i in range(n)]
    sizes = UNIT * np.exp(rng.normal(0, 0.4, n))
    count = rng.integers(2, 4)
    located = rng.random() < 0.5
    parts = []
    for level in np.geomspace(0.7, rng.uniform(1.5, 4), count):
        loadings = rng.normal([0.5 * level, 0], 0.5, (n, 2))
        own = sizes * level**0.5 * np.exp(rng.normal(0, 0.2, n))
        scale = (loadings @ loadings.T + np.eye(n)) * np.outer(own, own) / 2
        drift = dict(zip(names, sizes * rng.normal(0.2 - 0.1 * level, 0.06, n), strict=True))
        parts.append(alp.AsymmetricLaplace(drift, scale, located * sizes * rng.normal(0, 0.05, n)))
    model = alp.LaplaceMixture(parts, np.sort(rng.dirichlet(np.full(count, 1.5)))[::-1])
    if rng.random() < 0.5:
        return alp.LaplaceMixture.fit(model.sample(1500, seed=rng))
    return model


def random_problem(seed, most=100):
    """Every limit leaves room at the current weights, so each mandate can be met."""
    rng = np.random.default_rng(seed)
    n = round(np.exp(rng.uniform(np.log(2), np.log(1.2 * most))).clip(max=most))
    model = random_mixture(rng, n)
    if rng.random() < 0.2:
        model = model.with_cash(0.002 * UNIT)
    names = model.assets
    held = alp.Portfolio(model, rng.dirichlet(np.full(len(names), 3)))
    current = held.weights
    uniform = rng.uniform
    shortfall = alp.ES(rng.choice([0.01, 0.05, 0.25]))
    members = list(rng.choice(names, max(n // 3, 1), replace=False))
    share = current[members].sum()
    squares = current @ current * uniform(1.05, 3)
    optional = [
        (0.4, alp.Group(members, share * uniform(0.5, 1), share * uniform(1, 1.5))),
        (0.25, alp.MinReturn(held.mean() - UNIT * uniform(0, 0.02))),
        (0.35, alp.RiskLimit(shortfall, held.risk(shortfall) * uniform(1, 1.3))),
        (0.15, alp.RiskLimit(alp.Volatility(), held.std() * uniform(1, 1.3))),
        (0.3, alp.Leverage(uniform(1, 2))),
        (0.25, alp.Turnover(current, uniform(0.1, 1))),
        (0.2, alp.TrackingError(current, held.std() * uniform(0.1, 0.6))),
        (0.15, alp.Custom(lambda w: cvxpy.sum_squares(w) <= squares)),
    ]
    bounds = alp.Bounds(rng.choice([0, 0, -0.2, -1]), max(current.max(), uniform(0.1, 1)))
    constraints = [bounds, *(limit for chance, limit in optional if rng.random() < chance)]
    costs = alp.TradingCosts(current, UNIT * uniform(0, 0.05)) if rng.random() < 0.3 else None
    objective = [
        alp.MinRisk(),
        alp.MinRisk(shortfall),
        alp.MinRisk(shortfall, None if costs else held.mean()),
        alp.MaxReturn(),
        alp.MaxRatio(shortfall, min(held.mean(), 0) - 0.01 * UNIT),
        alp.MaxUtility(0.05 / UNIT),
    ][rng.integers(6)]
    if isinstance(objective, alp.MaxRatio) and "cash" in names:
        objective = alp.MaxReturn()
    return model, objective, constraints, costs, current.to_numpy(), squares


class Referee:
    """A weight is its part up to the current one, plus its part above that, less a short part.

    Every function is then smooth. They take complex columns, which gives exact derivatives.
    """

    def __init__(self, model, objective, constraints, costs, current, squares):
        self.objective = objective
        self.constraints = constraints
        self.current = current
        self.squares = squares
        self.names = model.assets
        self.risky = 1.0 * (model.assets != "cash")
        self.rate = costs.rate / UNIT if costs else 0
        self.chances = model.probabilities.to_numpy()
        self.locations = np.array([part.location for part in model.components]) / UNIT
        self.drifts = np.array([part.asymmetry for part in model.components]) / UNIT
        self.scales = np.array([part.scale for part in model.components]) / UNIT**2
        bounds = constraints[0]
        has_corner = costs or any(isinstance(c, alp.Turnover) for c in constraints)
        self.corner = current if has_corner else 0 * current
        upper = np.where(self.risky, bounds.upper, 100)  # Bounds that name no asset leave cash out.
        self.room = np.concatenate([self.corner, upper - self.corner, -bounds.lower * self.risky])
        self.free = np.flatnonzero(self.room > 0)

    def parts_of(self, w):
        parts = [w.clip(0, self.corner), (w - self.corner).clip(0), (-w).clip(0)]
        return np.concatenate(parts)[self.free]

    def unpacked(self, x):
        """The weights, the turnover and the leverage, for each column of x."""
        full = np.zeros((len(self.room), x.shape[1]), x.dtype)
        full[self.free] = x
        lower, upper, short = np.split(full, 3)
        traded = self.corner[:, None] - lower + upper + short
        return lower + upper - short, self.risky @ traded, self.risky @ (lower + upper + short)

    def regimes(self, w):
        mu = self.drifts @ w
        variance = (w * (self.scales @ w)).sum(axis=1) + 1e-24
        spread = np.sqrt(mu**2 + 2 * variance)
        return self.locations @ w, (spread + mu) / 2, (spread - mu) / 2

    def mean(self, w):
        return self.chances @ (self.locations + self.drifts) @ w

    def central(self, w, order):
        """From the cumulants of each regime's two exponentials."""
        t, up, down = self.regimes(w)
        first = t + up - down - self.mean(w)
        second = up**2 + down**2
        third = 2 * (up**3 - down**3)
        fourth = 6 * (up**4 + down**4)
        moments = {
            2: second + first**2,
            3: third + 3 * second * first + first**3,
            4: fourth + 4 * third * first + 3 * second**2 + 6 * second * first**2 + first**4,
        }
        return self.chances @ moments[order]

    def risk(self, measure, w):
        if isinstance(measure, alp.Volatility):
            return np.sqrt(self.central(w, 2))
        t, up, down = self.regimes(w)

        def at(x, t, up, down):
            gap = x - t
            left = gap.real <= 0
            tail = np.exp(np.where(left, gap / down, -gap / up)) / (up + down)
            below = np.where(left, down * tail, 1 - up * tail)
            beyond = np.where(left, down**2 * tail, gap - up + down + up**2 * tail)
            return self.chances @ below, self.chances @ tail, self.chances @ beyond

        real = [part[:, 0].real for part in (t, up, down)]
        x = optimize.brentq(lambda x: at(x, *real)[0] - measure.alpha, -1e4, 1e4, xtol=1e-15)
        below, density, beyond = at(x, t, up, down)
        if isinstance(measure, alp.VaR):
            return (below - measure.alpha) / density - x
        return beyond / measure.alpha - x

    def loss(self, x):
        w, turnover, _ = self.unpacked(x)
        cost = self.rate * turnover
        match self.objective:
            case alp.MinRisk(risk=risk):
                return self.risk(risk, w) + cost
            case alp.MaxRatio(risk=risk, risk_free=rate):
                return (rate / UNIT + cost - self.mean(w)) / (self.risk(risk, w) + cost)
            case alp.MaxUtility(risk_aversion=aversion):
                g = aversion * UNIT
                t, up, down = self.regimes(w)
                means = (
                    np.exp(-g * t) / (1 + g * up) / np.where(g * down.real < 1, 1 - g * down, 1e-9)
                )
                return np.log(self.chances @ means) / g + cost
            case alp.MaxSkewness():
                return -self.central(w, 3) / self.central(w, 2) ** 1.5
            case alp.MinKurtosis() | alp.MaxKurtosis():
                sign = 1 if isinstance(self.objective, alp.MinKurtosis) else -1
                return sign * self.central(w, 4) / self.central(w, 2) ** 2
        return cost - self.mean(w)

    def equalities(self, x):
        w = self.unpacked(x)[0]
        target = getattr(self.objective, "target_return", None)
        return np.array(
            [w.sum(axis=0) - 1, *([] if target is None else [self.mean(w) - target / UNIT])]
        )

    def slack(self, x):
        w, turnover, leverage = self.unpacked(x)
        cost = self.rate * turnover
        rooms = [1e3 - leverage]
        for c in self.constraints[1:]:
            match c:
                case alp.Group():
                    level = self.names.isin(c.assets) @ w
                    rooms += [level - c.lower, c.upper - level]
                case alp.MinReturn():
                    rooms.append(self.mean(w) - cost - c.value / UNIT)
                case alp.RiskLimit():
                    paid = 0 if isinstance(c.risk, alp.Volatility) else cost
                    rooms.append(c.limit / UNIT - self.risk(c.risk, w) - paid)
                case alp.Leverage():
                    rooms.append(c.limit - leverage)
                case alp.Turnover():
                    rooms.append(c.limit - turnover)
                case alp.TrackingError():
                    active = self.central(w - self.current[:, None], 2)
                    rooms.append((c.limit / UNIT - active * UNIT / c.limit) / 2)
                case alp.Custom():
                    rooms.append(self.squares - (w * w).sum(axis=0))
        return np.array(rooms)

    def judged(self, x):
        """The loss, and by how much a constraint is broken."""
        column = x[:, None]
        breach = max(np.abs(self.equalities(column)).max(), -self.slack(column).min())
        return self.loss(column)[0], breach

    def search(self, start):
        def plain(function):
            return lambda x: function(x[:, None])[..., 0]

        def slopes(function):
            return lambda x: function(x[:, None] + 1e-30j * np.eye(len(x))).imag * 1e30

        kinds = {"eq": self.equalities, "ineq": self.slack}
        found = optimize.minimize(
            plain(self.loss),
            self.parts_of(start).clip(0, self.room[self.free]),
            jac=slopes(self.loss),
            method="SLSQP",
            bounds=[(0, room) for room in self.room[self.free]],
            constraints=[{"type": k, "fun": plain(f), "jac": slopes(f)} for k, f in kinds.items()],
            options={"maxiter": 1000, "ftol": 1e-13},
        )
        loss, breach = self.judged(found.x)
        return loss if breach < 1e-9 else np.inf


def verdict(ours, breach, theirs):
    """The objectives are compared as a share of their size, and at least of a tenth of UNIT."""
    gain = (ours - theirs) / max(abs(ours), 0.1)
    if breach > 1e-7:
        return "we break a constraint", breach
    if abs(gain) <= TOLERANCE:
        return "the same", abs(gain)
    return ("the referee is better" if gain > 0 else "the referee is worse"), abs(gain)


def check(seed, most=100):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = random_problem(seed, most)
        model, objective, constraints, costs, current, _ = problem
        best = alp.optimize(model, objective, constraints, costs=costs)
        referee = Referee(*problem)
        ours, breach = referee.judged(referee.parts_of(best.weights.to_numpy()))
        outcome = verdict(ours, breach, referee.search(current))
        if outcome[0] == "the referee is worse":  # SLSQP sometimes stalls.
            outcome = verdict(ours, breach, referee.search(np.full(len(current), 1 / len(current))))
    return outcome if best.solution.proven else ("we did not prove it", best.solution.gap)


def check_local(seed, most=20, starts=LOCAL_STARTS):
    rng = np.random.default_rng([seed, 1])
    objective = [alp.MinRisk(alp.VaR()), alp.MaxSkewness(), alp.MinKurtosis(), alp.MaxKurtosis()][
        seed % 4
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model, _, constraints, costs, current, squares = random_problem(seed, most)
        best = alp.optimize(model, objective, constraints, costs=costs)
        referee = Referee(model, objective, constraints, costs, current, squares)
        places = rng.dirichlet(np.full(len(current), 0.3), starts)
        theirs = min(map(referee.search, [current, *places]))
        return verdict(*referee.judged(referee.parts_of(best.weights.to_numpy())), theirs)


def main(count=500, jobs=-1):
    for title, job, seeds in (("Convex", check, count), ("Not convex", check_local, count // 5)):
        outcomes = Parallel(jobs)(map(delayed(job), range(seeds)))
        print(f"{title}: {dict(Counter(kind for kind, _ in outcomes))}")
        print(
            f"    largest gap among the same: {max(g for k, g in outcomes if k == 'the same'):.1e}"
        )
        for seed, (kind, size) in enumerate(outcomes):
            if kind != "the same":
                print(f"    seed {seed}: {kind}, by {size:.1e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
