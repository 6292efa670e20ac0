"""The risk of a portfolio's return summed over several periods, under a mixture.

The sum's characteristic function is a product of matrices along the chain, and Fourier inversion
gives its quantile and its mean loss beyond that. `terms` are as in `terms.py`, about the mean.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.models.regimes.terms import tail_risk

# The inversion takes in the outcomes up to this many of the wildest regime's spreads away.
_REACH = 30
# It stops at the frequency where the characteristic function has fallen to this.
_NEGLIGIBLE = 1e-9
_MOST_FREQUENCIES = 2**17
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class RegimeSum:
    """`first` gives the chances of the first period's regime."""

    first: Array
    transition: Array
    terms: Array
    steps: int

    def mean(self) -> tuple[float, Array]:
        """With its slopes by the terms, as for the other figures."""
        slopes = np.outer(self._chances.sum(axis=0), [1, 1, 0])
        return float(np.vdot(slopes, self.terms)), slopes

    def std(self) -> tuple[float, Array]:
        t, mu, sigma = self.terms.T
        visits = self._chances.sum(axis=0)
        # How often one period is in one regime, and a later one in another.
        powers = self._powers
        pairs = np.einsum("ti,tij->ij", self._chances[:-1], powers[1:].cumsum(axis=0)[::-1])
        by_mean = (np.diag(visits) + pairs + pairs.T - np.outer(visits, visits)) @ (t + mu)
        halves = np.column_stack([by_mean, by_mean + visits * mu, visits * sigma])
        std = math.sqrt(np.vdot(halves, self.terms))
        return std, halves / std

    def tail_risk(self, alpha: float) -> list[tuple[float, Array]]:
        """VaR and ES."""
        if self.steps == 1:
            return [tail_risk(self.first, self.terms, alpha, shortfall=s) for s in (False, True)]
        frequencies = self._frequencies
        transform = self._transforms(self.terms[None])[0]
        mean = self.mean()[0]
        std = self.std()[0]
        spacing = 2 * frequencies[0]

        def below(x: float) -> float:
            turned = transform * np.exp(-1j * frequencies * x)
            return 0.5 - spacing / math.pi * float(turned.imag @ (1 / frequencies))

        # Cantelli's inequality brackets the quantile.
        lowest = mean - min(std / math.sqrt(alpha), math.pi / spacing / 2)
        quantile = scipy.optimize.brentq(
            lambda x: below(x) - alpha, lowest, mean + 1.1 * std, xtol=1e-14 * std
        )
        size = self.terms.size
        # A change in a mean grows with the steps, and one in sigma only with their root.
        root = math.sqrt(self.steps)
        sizes = _NUDGE * self.terms[:, 2].min() * np.resize([1 / root, 1 / root, 1], size)
        nudges = np.diag(sizes).reshape(size, -1, 3)
        rises = self._transforms(self.terms + nudges) - self._transforms(self.terms - nudges)
        rises *= np.exp(-1j * frequencies * quantile) / (2 * sizes[:, None])
        by_probability = (rises.imag @ (1 / frequencies)).reshape(-1, 3)
        by_distance = -2 * spacing / math.pi * (rises.real @ frequencies**-2).reshape(-1, 3)
        by_var = -self.steps * by_probability / by_probability[:, 0].sum()
        by_es = (by_distance - self.mean()[1]) / (2 * alpha)
        return [(float(np.vdot(slopes, self.terms)), slopes) for slopes in (by_var, by_es)]

    @cached_property
    def _powers(self) -> Array:
        """The transition over none to all but one of the steps."""
        powers = np.eye(len(self.first))[None]
        while len(powers) < self.steps:
            powers = np.vstack([powers, powers @ (powers[-1] @ self.transition)])
        return powers[: self.steps]

    @cached_property
    def _chances(self) -> Array:
        """Steps by regimes."""
        return self.first @ self._powers

    @cached_property
    def _frequencies(self) -> Array:
        """Midpoints, whose spacing sets how far the outcomes may reach."""
        t, mu, sigma = self.terms.T
        spread = np.hypot(mu, sigma).max()
        reach = self.steps * np.ptp(t + mu) + spread * (_REACH + 8 * math.sqrt(self.steps))
        # A period's transform is at most 1 / (1 + (sigma * u)**2 / 2) in size.
        highest = math.sqrt(2 * math.expm1(-math.log(_NEGLIGIBLE) / self.steps)) / sigma.min()
        spacing = math.pi / reach
        return spacing * (np.arange(min(math.ceil(highest / spacing), _MOST_FREQUENCIES)) + 0.5)

    def _transforms(self, variants: Array) -> Array:
        """For each variant of the terms, the sum's characteristic function at the frequencies."""
        t, mu, sigma = variants.T[..., None]
        u = self._frequencies
        # Regimes, variants, frequencies. The small axes come first, so that products are quick.
        own = np.exp(1j * u * t) / (1 - 1j * u * mu + (u * sigma) ** 2 / 2)
        total = self.first[:, None, None] * own
        power = self.transition[:, :, None, None] * own
        remaining = self.steps - 1
        while remaining:
            remaining, is_odd = divmod(remaining, 2)
            if is_odd:
                total = (total[:, None] * power).sum(axis=0)
            if remaining:
                power = (power[:, :, None] * power[None]).sum(axis=1)
        return total.sum(axis=0)
