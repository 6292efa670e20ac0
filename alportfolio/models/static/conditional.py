"""The mean and covariance of all the returns, given some of them."""

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.models.estimation.expectation import Parameters
from alportfolio.models.static.shapes import PortfolioShape


def given_moves(
    law: Parameters, known: Array, moves: Array, shape: PortfolioShape
) -> tuple[Array, Array]:
    """Large moves point to a large mixing variable Z, which widens everything else."""
    location, asymmetry, scale = law
    factor = scipy.linalg.cho_factor(scale[np.ix_(known, known)])
    slopes = scipy.linalg.cho_solve(factor, scale[known]).T
    surprise = moves - location[known]
    chi = max(surprise @ scipy.linalg.cho_solve(factor, surprise), 1e-200)
    psi = 2 + asymmetry[known] @ scipy.linalg.cho_solve(factor, asymmetry[known])
    mixing, doubt = shape.mixing_given(chi, psi, len(known))
    tilt = asymmetry - slopes @ asymmetry[known]
    mean = location + slopes @ surprise + mixing * tilt
    cov = mixing * (scale - slopes @ scale[known])
    if tilt.any():  # Without skew, the variance of Z plays no part, and may be infinite.
        cov += doubt * np.outer(tilt, tilt)
    mean[known] = moves
    cov[known] = 0
    cov[:, known] = 0
    return mean, cov
