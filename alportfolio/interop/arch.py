"""Any of our laws as an innovation distribution of the arch package."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.coordinates import Coordinates
from alportfolio.volatility.garch import Garch

try:
    from arch.univariate.distribution import Distribution
except ImportError as error:
    raise ImportError("This adapter needs arch: install the 'arch' extra.") from error

# arch's optimiser needs finite values, even where it strays outside a law's range or support.
_FLOOR = -1e3
_LARGEST = 500.0


class LawDistribution(Distribution):
    """The standardised `law`, with its shapes estimated by arch unless they are `fixed`."""

    def __init__(
        self, law: type[Law], *, fixed: Mapping[str, float] | None = None, seed: Any = None
    ) -> None:
        super().__init__(seed=seed)
        checked = Garch(law, fixed=fixed or {})
        self._coordinates = Coordinates(law, checked.fixed, standardize=True)
        self._name = f"Standardized {law.__name__}"
        self.num_params = len(self._coordinates.names)

    def law(self, parameters: Any = None) -> Law:
        """The standardised law for arch's parameter values."""
        values = () if parameters is None else np.ravel(parameters).tolist()
        shapes = dict(zip(self._coordinates.names, values, strict=True))
        return self._coordinates.family(**self._coordinates.fixed, **shapes).standardized()

    def parameter_names(self) -> list[str]:
        return list(self._coordinates.names)

    def starting_values(self, std_resid: Any) -> Array:
        start = self._coordinates.family(
            **{s.name: s.start for s in self._coordinates.family._shapes}
        )
        law = self._coordinates.law(self._coordinates.of(start))
        return np.array([getattr(law, name) for name in self._coordinates.names])

    def bounds(self, resids: Any) -> list[tuple[float, float]]:
        return [_bounds(shape) for shape in self._coordinates.shapes]

    def constraints(self) -> tuple[Array, Array]:
        """Rows A and limits b, for ``A @ parameters >= b``."""
        names = self._coordinates.names
        fixed = self._coordinates.fixed
        region = self._coordinates.region
        k = len(names)
        low, high = np.array(self.bounds(None)).reshape(k, 2).T
        rows = [*np.eye(k), *-np.eye(k), *region.rows, *-region.rows]
        limits = [*low, *-high, *region.low[k:], *-region.high[k:]]
        for shape in self._coordinates.family._shapes:
            for sign in (1, -1) if shape.relative_to else ():
                weights = {shape.relative_to: 0.999, shape.name: sign}
                rows.append(np.array([weights.get(name, 0.0) for name in names]))
                limits.append(-sum(weights.get(name, 0) * value for name, value in fixed.items()))
        return np.array(rows).reshape(len(rows), k), np.array(limits)

    def loglikelihood(
        self, parameters: Any, resids: Any, sigma2: Any, individual: bool = False
    ) -> Any:
        try:
            terms = (
                self.law(parameters).logpdf(np.asarray(resids) / np.sqrt(sigma2))
                - np.log(sigma2) / 2
            )
        except DataError:
            terms = np.full(len(resids), -np.inf)
        terms = np.where(np.isfinite(terms), terms, _FLOOR)
        return terms if individual else float(terms.sum())

    def simulate(self, parameters: Any) -> Callable[[Any], Array]:
        self._simulated = self.law(parameters)
        return self._simulator

    def _simulator(self, size: Any) -> Array:
        return self._simulated.sample(size, seed=self.generator)

    def ppf(self, pits: Any, parameters: Any = None) -> Any:
        return self.law(parameters).ppf(pits)

    def cdf(self, resids: Any, parameters: Any = None) -> Any:
        return self.law(parameters).cdf(resids)

    def moment(self, n: int, parameters: Any = None) -> float:
        law = self.law(parameters)
        return float((-1) ** n * law.lower_partial_moment(n) + law._mirror.lower_partial_moment(n))

    def partial_moment(self, n: int, z: float = 0.0, parameters: Any = None) -> float:
        """``E[X^n; X <= z]``."""
        if z == math.inf:
            return self.moment(n, parameters)
        law = self.law(parameters)
        terms = (
            math.comb(n, k) * z ** (n - k) * (-1) ** k * law.lower_partial_moment(k, z)
            for k in range(n + 1)
        )
        return float(sum(terms)) if z > -math.inf else 0.0


def _bounds(shape: Shape) -> tuple[float, float]:
    """The fit's own range, less the extremes at which arch's finite differences fail."""
    if shape.relative_to:
        return -_LARGEST, _LARGEST
    low, high = shape.search
    if shape.link == "inverse":  # Degrees of freedom, which must leave a variance.
        return 2.05, _LARGEST
    if shape.link == "logit":
        return 0.005, 0.995
    return (max(low, 0.02) if shape.link == "log" else low), min(high, _LARGEST)
