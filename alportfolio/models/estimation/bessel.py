"""The Bessel terms of the asymmetric Laplace density, finite in any dimension."""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import polynomial

from alportfolio._base.types import Array

# From this order on, twelve terms of the uniform expansion are exact to rounding.
_LARGE_ORDER = 24
_TERMS = 12
_BLOCK = 6


class Latent(NamedTuple):
    """Per observation: the radial part of the log-density, E[Z | x] and E[1/Z | x]."""

    log_radial: Array
    mean: Array
    inverse_mean: Array


def latent(chi: Array, psi: Array | float, dimension: int) -> Latent:
    """The E-step, for ``chi = d' S^-1 d > 0`` and ``psi = 2 + m' S^-1 m``."""
    order = dimension / 2 - 1
    root = np.sqrt(chi / psi)
    u = root * psi
    log_k, ratio = log_bessel(order, u)
    next_ratio = np.ones_like(u) if dimension == 1 else 1 / ratio + 2 * order / u
    return Latent(math.log(2) + log_k - order * np.log(root), root / ratio, next_ratio / root)


def log_bessel(order: float, u: Array) -> tuple[Array, Array]:
    """ln K_order(u) and K_order(u) / K_(order-1)(u), for a multiple of 1/2 from -1/2 on."""
    if order > _LARGE_ORDER:
        log_lower, ratio = _uniform_expansion(order - 1, u)
        return log_lower + np.log(ratio), ratio
    if order % 1:
        reached = 0.5
        log_k = 0.5 * np.log(np.pi / (2 * u)) - u
        ratio = np.ones_like(u)
        if order < 0:
            return log_k, u / (1 + u)
    else:
        scaled = scipy.special.k0e(u)
        reached = 0
        log_k = np.log(scaled) - u
        ratio = scaled / scipy.special.k1e(u)
    while reached < order:  # Upwards, the recurrence is stable.
        ratio = 1 / ratio + 2 * reached / u
        log_k += np.log(ratio)
        reached += 1
    return log_k, ratio


def _uniform_expansion(order: float, u: Array) -> tuple[Array, Array]:
    """ln K_order(u) and K_(order+1)(u) / K_order(u), by DLMF 10.41.4 and 10.41.6."""
    radius = np.hypot(order, u)
    blocks = _series(order)
    # Horner's rule, for several powers of p at a time.
    p = order / radius
    powers = np.ones((_BLOCK + 1, len(u)))
    for lower, higher in pairwise(powers):
        np.multiply(lower, p, out=higher)
    sums = np.zeros((2, len(u)))
    for block in blocks[::-1]:
        sums *= powers[-1]
        sums += block @ powers[:-1]
    value, derivative = sums
    log_k = order * np.arcsinh(order / u) - radius + np.log(value * np.sqrt(np.pi / (2 * radius)))
    return log_k, (order + radius * derivative / value) / u


@cache
def _series(order: float) -> Array:
    """Coefficients in p of the sums for K and for its derivative: blocks with a row for each."""
    terms = np.tensordot((-1 / order) ** np.arange(_TERMS), _debye_polynomials(), 1)
    blocks = terms.reshape(-1, _BLOCK, 2).mT.copy()
    return blocks[: np.flatnonzero(np.abs(blocks).max(axis=(1, 2)) > 1e-16)[-1] + 1]


@cache
def _debye_polynomials() -> Array:
    """U_k and V_k, by DLMF 10.41.9 and 10.41.11."""
    p = polynomial.Polynomial([0, 1])
    table = np.zeros((_TERMS, 3 * _TERMS, 2))
    u = p**0
    v = p**0
    for k in range(_TERMS):
        table[k, : len(u), 0] = u.coef
        table[k, : len(v), 1] = v.coef
        following = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        v = following - p * (1 - p**2) * (u / 2 + p * u.deriv())
        u = following
    return table
