"""The coordinates in which a law's free parameters are searched."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.distribution import Distribution, Shape
from alportfolio.laws.numerics import Region

_Link = Callable[[float], float]
_LINKS: dict[str, tuple[_Link, _Link]] = {
    "identity": (float, float),
    "log": (math.log, math.exp),
    "logit": (lambda p: math.log(p / (1 - p)), lambda t: 1 / (1 + math.exp(-t))),
    "inverse": (lambda value: 1 / value, lambda t: 1 / t),
}
STEP = 1e-5
D = TypeVar("D", bound=Distribution)


@dataclass(frozen=True)
class Coordinates(Generic[D]):
    """Free shapes through their links, then the centre, then the log of the width.

    Centre and width stay put while the shapes move; `loc` and `scale` often do not. With
    `standardize` there are only shapes, and every law has mean 0 and variance 1.
    """

    family: type[D]
    fixed: Mapping[str, float]
    standardize: bool = False

    @cached_property
    def shapes(self) -> list[Shape]:
        return [shape for shape in self.family._shapes if shape.name not in self.fixed]

    @cached_property
    def names(self) -> list[str]:
        placement = () if self.standardize else ("loc", "scale")
        return [s.name for s in self.shapes] + [n for n in placement if n not in self.fixed]

    @cached_property
    def region(self) -> Region:
        limits = [sorted(map(_LINKS[shape.link][0], shape.search)) for shape in self.shapes]
        limits += [[-1e6, 1e6] if n == "loc" else [-15, 25] for n in self.names[len(limits) :]]
        rows = []
        for weights, low, high in self.family._joint_limits:
            held = sum(weight * self.fixed.get(name, 0) for name, weight in weights.items())
            if any(name in weights for name in self.names):
                rows.append([weights.get(name, 0.0) for name in self.names])
                # Unit variance needs a finite one; GTL's tails have it above -1/2.
                limits.append([(max(low, -0.499) if self.standardize else low) - held, high - held])
        low_limits, high_limits = np.array(limits, dtype=float).reshape(-1, 2).T.copy()
        return Region(low_limits, high_limits, np.array(rows).reshape(len(rows), len(self.names)))

    @cached_property
    def _only_law(self) -> D:
        return self._build(np.zeros(0))

    def law(self, x: Array) -> D:
        return self._build(x) if len(x) else self._only_law

    def _build(self, x: Array) -> D:
        given = dict(zip(self.names, x.tolist(), strict=True))
        shapes = {}
        for shape in self.family._shapes:
            if shape.name in self.fixed:
                shapes[shape.name] = self.fixed[shape.name]
            else:
                unit = shapes[shape.relative_to] if shape.relative_to else 1.0
                shapes[shape.name] = unit * _LINKS[shape.link][1](given[shape.name])
        standard = self.family(**shapes)
        if self.standardize:
            return standard.standardized()
        scale = self.fixed.get("scale") or math.exp(given["scale"]) / standard._width()
        if "loc" in self.fixed:
            return standard._with(loc=self.fixed["loc"], scale=scale)
        return standard._with(loc=given["loc"] - scale * self._centre(standard), scale=scale)

    def of(self, law: Distribution) -> Array:
        """The coordinates of the searchable law nearest to this one."""
        values = {
            "loc": law.loc + law.scale * self._centre(law),
            "scale": math.log(law.scale * law._width()),
        }
        for shape in self.shapes:
            unit = getattr(law, shape.relative_to) if shape.relative_to else 1.0
            value = min(max(getattr(law, shape.name) / unit, shape.search[0]), shape.search[1])
            values[shape.name] = _LINKS[shape.link][0](value)
        return self.region.clip(np.array([values[name] for name in self.names]))

    def differentiate(self, function: Callable[[D], Array], x: Array) -> Array:
        """Derivatives of a function of the law, a row per coordinate; one-sided at a limit."""
        rows = []
        for shift in STEP * np.eye(len(x)):
            up = self.region.clip(x + shift)
            down = self.region.clip(x - shift)
            high = self._try(function, up)
            low = self._try(function, down)
            if high is None:
                up = x
                high = function(self.law(x))
            if low is None:
                down = x
                low = function(self.law(x))
            rows.append((high - low) / ((up - down).sum() or 1))
        return np.array(rows)

    def jacobian(self, x: Array, law: D) -> Array:
        """Derivatives of the parameters of `law`, the law at x, a row per coordinate."""
        plain = not (self.standardize or self.family._search_by_mean)
        if plain and law._width() == 1 and all(s.link == "identity" for s in self.shapes):
            names = law._names()
            slopes = np.diag([law.scale if name == "scale" else 1.0 for name in names])
            return slopes[[names.index(name) for name in self.names]]
        return self.differentiate(lambda moved: np.array(list(moved.params.values())), x)

    def _try(self, function: Callable[[D], Array], x: Array) -> Array | None:
        try:
            values = function(self.law(x))
        except DataError:
            return None
        return values if np.isfinite(values).all() else None

    def _centre(self, law: Distribution) -> float:
        return law._mean() if self.family._search_by_mean else 0.0
