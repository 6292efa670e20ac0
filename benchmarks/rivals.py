"""The methods that the league compares with, written without alportfolio's own estimators."""

import numpy as np
import pandas as pd
import scipy
from arch import arch_model
from skfolio.moments import RegimeAdjustedEWCovariance
from sklearn.covariance import ledoit_wolf

WINDOW = 504


def sample_covariances(x, starts):
    # With more assets than rows there is no inverse; a small ridge picks the least weights.
    for start in starts:
        cov = np.cov(x[start - WINDOW : start].T)
        yield cov + (len(cov) >= WINDOW) * 1e-6 * np.diag(cov.diagonal())


def ledoit_wolf_covariances(x, starts):
    return (ledoit_wolf(x[start - WINDOW : start])[0] for start in starts)


def iterated_ewma_covariances(x, starts):
    """Half-lives of 63 and 250. Squares are capped at 32 variances, and residuals clipped at 6."""
    variance = (x[:250] ** 2).mean(axis=0)
    rate = 1 - 0.5 ** (1 / 63)
    variances = [variance]
    for row in x:
        variance = variance + rate * (np.minimum(row**2, 32 * variance) - variance)
        variances.append(variance)
    sizes = np.sqrt(variances)
    residuals = (x / sizes[:-1]).clip(-6, 6)
    for start in starts:
        z = residuals[:start] * 0.5 ** (np.arange(start)[::-1, None] / 500)
        moments = z.T @ z
        moments += (len(moments) >= start) * 1e-6 * np.diag(moments.diagonal())
        factors = sizes[start] / np.sqrt(moments.diagonal())
        yield moments * np.outer(factors, factors)


def regime_adjusted_covariances(x, starts):
    estimator = RegimeAdjustedEWCovariance(40, 250)
    for first, start in zip([0, *starts], starts, strict=False):
        cov = estimator.partial_fit(x[first:start]).covariance_
        yield cov + (len(cov) >= start) * 1e-6 * np.diag(cov.diagonal())


def least_historical_cvar(past, long_only):
    """By the dual linear program, whose multipliers are the weights."""
    x = 100 * past.to_numpy()[-WINDOW:]
    days, n = x.shape
    rows = np.column_stack([x.T, np.ones(n)])
    total = [[1] * days + [0]]
    limits = (
        {"A_ub": rows, "b_ub": np.zeros(n), "A_eq": total, "b_eq": [1]}
        if long_only
        else {"A_eq": np.vstack([rows, total]), "b_eq": [0] * n + [1]}
    )
    bounds = [(0, 1 / (0.05 * days))] * days + [(None, None)]
    result = scipy.optimize.linprog([0] * days + [-1], bounds=bounds, **limits)
    return -(result.ineqlin if long_only else result.eqlin).marginals[:n]


def garch_forecasts(returns, result, alphas):
    """VaR and ES of each day's holdings: GJR-GARCH with skewed t, and its filtered history.

    The model is refitted at each rebalancing, on what those weights would have returned. Each day
    it then filters what that day's holdings would have returned.
    """
    x = 100 * returns.to_numpy()
    rows = []
    for date, held in zip(result.holdings.index, result.holdings.to_numpy(), strict=True):
        history = x[: returns.index.get_loc(date)][-2000:] @ held
        if date in result.weights.index:
            unit = history.std()
            fit = arch_model(history / unit, o=1, dist="skewt").fit(disp="off", show_warning=False)
            mu, omega, alpha, gamma, beta, *shape = fit.params
            tails = {
                a: fit.model.distribution.ppf(a * np.append(np.arange(0.5, 400) / 400, 1), shape)
                for a in alphas
            }
        shocks = history / unit - mu
        inflow = omega + (alpha + gamma * (shocks < 0)) * shocks**2
        sizes = np.sqrt(scipy.signal.lfilter([1], [1, -beta], inflow, zi=[beta])[0])
        residuals = shocks[1:] / sizes[:-1]
        row = {}
        for a in alphas:
            cut = np.quantile(residuals, a)
            laws = {
                "GJR-GARCH": (tails[a][-1], tails[a][:-1].mean()),
                "Filtered history": (cut, residuals[residuals <= cut].mean()),
            }
            for name, figures in laws.items():
                for column, z in zip(("value_at_risk", "expected_shortfall"), figures, strict=True):
                    row[name, a, column] = -(mu + sizes[-1] * z) * unit / 100
        rows.append(row)
    table = pd.DataFrame(rows, result.holdings.index)
    return table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1).sort_index(axis=1)
