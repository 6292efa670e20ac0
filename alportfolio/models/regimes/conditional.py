"""The mean and covariance of all the returns of a mixture, given some of them."""

from collections.abc import Sequence

import numpy as np
import scipy

from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import Covariance, Dense
from alportfolio.models.static.conditional import MixtureLaw, given_moves
from alportfolio.models.static.shapes import PortfolioShape

# Each regime's chance and law. A model with one law has one regime.
RegimeLaws = Sequence[tuple[float, MixtureLaw]]


def given_moves_in_regimes(
    regimes: RegimeLaws, known: Array, moves: Array, shape: PortfolioShape
) -> tuple[Array, Covariance]:
    """Large moves point to the wild regime, with its own volatilities and correlations."""
    means, covs = zip(*(given_moves(law, known, moves, shape) for _, law in regimes), strict=True)
    if len(regimes) == 1:
        return means[0], covs[0]
    logs = [np.log(chance) + _log_density(law, known, moves, shape) for chance, law in regimes]
    chances = scipy.special.softmax(logs)
    mean = means[0] + chances @ (np.array(means) - means[0])
    apart = np.array(means) - mean
    within = np.tensordot(chances, [cov.dense() for cov in covs], 1)
    return mean, Dense(within + apart.T * chances @ apart)


def _log_density(law: MixtureLaw, known: Array, moves: Array, shape: PortfolioShape) -> float:
    """Up to a constant that every regime shares."""
    location, asymmetry, scale = law
    factor = cholesky(scale.block(known))
    columns = np.column_stack([moves - location[known], asymmetry[known]])
    white, lean = scipy.linalg.solve_triangular(factor, columns, lower=True).T
    radial = shape.log_radial(np.array([max(white @ white, 1e-12)]), 2 + lean @ lean, len(known))
    return float(radial[0] + lean @ white - np.log(factor.diagonal()).sum())
