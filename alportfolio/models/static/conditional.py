"""The mean and covariance of all the returns, given some of them."""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import Covariance
from alportfolio.models.static.shapes import PortfolioShape

# The location, the asymmetry and the scale.
MixtureLaw = tuple[Array, Array, Covariance]


def given_moves(
    law: MixtureLaw, known: Array, moves: Array, shape: PortfolioShape
) -> tuple[Array, Covariance]:
    """Large moves point to a large mixing variable Z, which widens everything else."""
    location, asymmetry, scale = law
    surprise = moves - location[known]
    # The weights of the known assets whose covariances are the surprise, and the asymmetry.
    mixes = np.zeros((2, len(location)))
    mixes[:, known] = scale.of(known).solve(np.column_stack([surprise, asymmetry[known]])).T
    chi = max(surprise @ mixes[0, known], 1e-200)
    mixing, doubt = shape.mixing_given(chi, 2 + asymmetry @ mixes[1], len(known))
    tilt = asymmetry - scale.times(mixes[1])
    tilt[known] = 0
    mean = location + scale.times(mixes[0]) + mixing * tilt
    mean[known] = moves
    cov = scale.given(known).divided_by(1 / max(mixing, 1e-300))
    if tilt.any():  # Without skew, the variance of Z plays no part, and may be infinite.
        cov = cov.plus_outer(np.sqrt(max(doubt, 0)) * tilt)
    return mean, cov
