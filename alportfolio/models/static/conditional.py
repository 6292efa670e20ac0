"""The mean and covariance of all the returns, given some of them."""

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.models.estimation.bessel import latent
from alportfolio.models.estimation.expectation import Parameters


def given_moves(
    law: Parameters, known: Array, moves: Array, *, laplace: bool
) -> tuple[Array, Array]:
    """Large moves point to a large mixing variable Z, which widens everything else."""
    location, asymmetry, scale = law
    factor = scipy.linalg.cho_factor(scale[np.ix_(known, known)])
    slopes = scipy.linalg.cho_solve(factor, scale[known]).T
    surprise = moves - location[known]
    mixing = 1.0
    doubt = 0.0
    if laplace:
        chi = max(surprise @ scipy.linalg.cho_solve(factor, surprise), 1e-200)
        psi = 2 + asymmetry[known] @ scipy.linalg.cho_solve(factor, asymmetry[known])
        mixing = float(latent(np.array([chi]), psi, len(known)).mean[0])
        # The second moment of the generalised inverse Gaussian law, by its recurrence.
        doubt = max(((4 - len(known)) * mixing + chi) / psi - mixing**2, 0)
    tilt = asymmetry - slopes @ asymmetry[known]
    mean = location + slopes @ surprise + mixing * tilt
    cov = mixing * (scale - slopes @ scale[known]) + doubt * np.outer(tilt, tilt)
    mean[known] = moves
    cov[known] = 0
    cov[:, known] = 0
    return mean, cov
