"""The same jobs in other packages, with their default settings."""

import numpy as np
from scipy import linalg

from alportfolio.models.estimation.bessel import latent


def plain_em(x, target):
    """Shi, Ng and Yiu's iteration, with our Bessel terms, until it is as high as `target`."""
    rows, n = x.shape
    mean = x.mean(axis=0)
    asymmetry = mean
    scale = np.cov(x, rowvar=False)
    for _ in range(100_000):
        factor = linalg.cholesky(scale, lower=True)
        white = linalg.solve_triangular(factor, x.T, lower=True, check_finite=False)
        tilt = linalg.solve_triangular(factor, asymmetry, lower=True)
        terms = latent(np.einsum("ij,ij->j", white, white), 2 + tilt @ tilt, n)
        constant = np.log(factor.diagonal()).sum() + n * np.log(2 * np.pi) / 2
        if terms.log_radial.sum() + white.sum(axis=1) @ tilt - rows * constant > target - 1e-3:
            return scale
        asymmetry = mean / terms.mean.mean()
        weighted = x * np.sqrt(terms.inverse_mean)[:, None]
        scale = linalg.blas.dsyrk(1 / rows, weighted.T, lower=True) - np.outer(asymmetry, mean)
    raise RuntimeError("Plain EM did not reach the target.")


def skfolio_cvar(returns):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return MeanRisk(risk_measure=RiskMeasure.CVAR).fit(returns).weights_


def riskfolio_cvar(returns):
    import riskfolio

    portfolio = riskfolio.Portfolio(returns=returns)
    portfolio.assets_stats()
    return portfolio.optimization(rm="CVaR", obj="MinRisk").to_numpy()


def pypfopt_cvar(returns):
    from pypfopt import EfficientCVaR

    return EfficientCVaR(returns.mean(), returns).min_cvar()


LEAST_CVAR = {
    "skfolio": skfolio_cvar,
    "Riskfolio-Lib": riskfolio_cvar,
    "PyPortfolioOpt": pypfopt_cvar,
}


def skfolio_frontier(returns, measure):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return (
        MeanRisk(risk_measure=RiskMeasure[measure], efficient_frontier_size=50)
        .fit(returns)
        .weights_
    )


def critical_line(returns):
    """cvxcla gives the turning points, between which the frontier is a straight line."""
    from cvxcla import CLA

    x = returns.to_numpy()
    n = returns.shape[1]
    bounds = {"lower_bounds": np.zeros(n), "upper_bounds": np.ones(n)}
    return CLA(
        x.mean(axis=0), np.cov(x, rowvar=False), a=np.ones((1, n)), b=np.ones(1), **bounds
    ).turning_points
