"""Solve seeded random mandates with every cost, beside cvxpy programs that share none of our code.

python -m benchmarks.cost_mandates [COUNT]

The referee takes only the model's parameters. The models are those whose ES has a plain convex
form: a Gaussian, a Student t, a Laplace law that is symmetric about its location, and a history.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats

import alportfolio as alp

UNIT = 0.01
ALPHA = 0.05
# In units of a typical volatility.
TOLERANCE = 1e-6


class Outcome(NamedTuple):
    # Our objective less the referee's, both by the referee's formula, in typical volatilities.
    excess: float
    # The most by which our weights break one of the referee's constraints.
    breach: float
    # Our reported cost less the referee's at our weights, in typical volatilities.
    cost_error: float
    solver: str


def random_model(rng, n):
    """The model, its mean and covariance, and the ES of a cvxpy vector of weights."""
    names = [f"A{i}" for i in range(n)]
    sizes = UNIT * np.exp(rng.normal(0, 0.4, n))
    loadings = rng.normal([0.7, 0], 0.5, (n, 2))
    cov = (loadings @ loadings.T + np.eye(n)) * np.outer(sizes, sizes) / 2
    mean = sizes * rng.normal(0.04, 0.05, n)
    kind = rng.choice(["gaussian", "laplace", "student", "history"], p=[0.35, 0.35, 0.15, 0.15])
    if kind == "history":
        rows = rng.multivariate_normal(mean, cov, 200)
        model = alp.Historical.fit(pd.DataFrame(rows, columns=names))

        def shortfall(w):
            return cp.sum_largest(-rows @ w, 10) / 10

        return model, rows.mean(axis=0), np.cov(rows.T, ddof=0), shortfall
    labelled = dict(zip(names, mean, strict=True))
    if kind == "gaussian":
        model = alp.Gaussian(labelled, cov)
        multiple = stats.norm.pdf(stats.norm.ppf(ALPHA)) / ALPHA
    elif kind == "laplace":
        model = alp.AsymmetricLaplace(dict.fromkeys(names, 0.0), cov, mean)
        multiple = (1 - np.log(2 * ALPHA)) / np.sqrt(2)
    else:
        model = alp.MultivariateT(labelled, cov, 5)
        cov = model.cov().to_numpy()
        point = stats.t.ppf(ALPHA, 5)
        multiple = stats.t.pdf(point, 5) * (5 + point**2) / 4 / ALPHA * np.sqrt(3 / 5)
    root = np.linalg.cholesky(cov).T
    return model, mean, cov, lambda w: multiple * cp.norm(root @ w) - mean @ w


def trial(seed, most=60):
    rng = np.random.default_rng(seed)
    uniform = rng.uniform
    n = round(np.exp(uniform(np.log(3), np.log(most))))
    model, mean, cov, shortfall = random_model(rng, n)
    names = model.assets
    root = np.linalg.cholesky(cov).T
    anchor = rng.dirichlet(np.full(n, 2))
    is_first = rng.random() < 0.15
    current = 0 * anchor if is_first else anchor
    spread = uniform(0, 1e-3, n) * (rng.random() < 0.85)
    borrow = uniform(0, 4e-4, n)
    financing = uniform(0, 2e-4)
    impact = uniform(0.3, 2) * (rng.random() < 0.9)
    volumes = np.exp(rng.normal(18, 1.2, n))
    value = 10 ** uniform(6, 9.5)
    periods = rng.choice([1, 5, 21])
    costs = alp.Costs(
        pd.Series(spread, names),
        impact=impact,
        volumes=pd.Series(volumes, names).iloc[::-1],
        value=value,
        borrow=pd.Series(borrow, names),
        financing=financing,
    )

    w = cp.Variable(n)
    trades = cp.abs(w - current)
    rates = impact * np.sqrt(np.diag(cov) * value / volumes)
    paid = (spread @ trades + rates @ cp.power(trades, 1.5)) / periods
    paid += borrow @ cp.neg(w) + financing * cp.pos(cp.sum(w) - 1)
    lower = -uniform(0.05, 0.5) * (rng.random() < 0.6)
    upper = anchor.max() * uniform(1.1, 3)
    limits = [w >= lower, w <= upper]
    lowers = dict.fromkeys(names, lower)
    interest = 0
    if rng.random() < 0.3:
        lowers["cash"] = -uniform(0, 1) * (rng.random() < 0.7)
        model = model.with_cash(1e-4)
        interest = 1e-4 * (1 - cp.sum(w))
        limits.append(1 - cp.sum(w) >= lowers["cash"])
    else:
        limits.append(cp.sum(w) == 1)
    mandate = [alp.Bounds(lowers, dict.fromkeys(names, upper))]
    if rng.random() < 0.4:
        share = anchor[: n // 2].sum()
        mandate.append(alp.Group(names[: n // 2], 0.8 * share, 1.2 * share))
        limits += [cp.sum(w[: n // 2]) >= 0.8 * share, cp.sum(w[: n // 2]) <= 1.2 * share]
    if rng.random() < 0.3:
        gross = uniform(1.1, 2)
        mandate.append(alp.Leverage(gross))
        limits.append(cp.norm1(w) <= gross)
    if rng.random() < 0.4:
        error = UNIT * uniform(0.05, 0.4)
        mandate.append(alp.TrackingError(pd.Series(anchor, names), error))
        limits.append(cp.norm(root @ (w - anchor)) / UNIT <= error / UNIT)
    if not is_first and rng.random() < 0.3:
        share = uniform(0.01, 0.2)
        held = pd.Series(current, names)
        mandate.append(alp.VolumeLimit(share, pd.Series(volumes, names), value, current=held))
        limits.append(trades <= share * volumes / value)

    net = mean @ w + interest - paid
    risk = shortfall(w) - interest + paid
    choice = rng.integers(4)
    if choice == 0:
        objective, loss = alp.MaxReturn(), -net
    elif choice == 1:
        w.value = anchor
        ceiling = risk.value + UNIT * uniform(0.01, 0.2)
        mandate.append(alp.RiskLimit(alp.ES(ALPHA), ceiling))
        limits.append(risk / UNIT <= ceiling / UNIT)
        objective, loss = alp.MaxReturn(), -net
    else:
        objective, loss = alp.MinRisk(alp.ES(ALPHA)), risk
    right = cp.Problem(cp.Minimize(loss / UNIT), limits).solve("CLARABEL")

    trading = alp.TradingCosts(pd.Series(current, names), costs, periods=periods)
    best = alp.optimize(model, objective, mandate, costs=trading)
    w.value = best.weights[names].to_numpy()
    return Outcome(
        excess=loss.value / UNIT - right,
        breach=max(np.max(limit.violation()) for limit in limits),
        cost_error=abs(best.trading_cost() - paid.value) / UNIT,
        solver=best.solution.solver,
    )


def main(count=500):
    warnings.simplefilter("ignore")
    table = pd.DataFrame([trial(seed) for seed in range(count)])
    figures = table.drop(columns="solver").abs()
    missed = table[figures.max(axis=1) > TOLERANCE]
    print(f"{count - len(missed)} of {count} agree to {TOLERANCE:g} of a typical volatility.")
    print(figures.max().to_string(), dict(Counter(table["solver"])), sep="\n")
    if len(missed):
        sys.exit(missed.to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
