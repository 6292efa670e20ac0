"""The cvxpy variables of one program."""

import copy
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import SolverError


class Expressions:
    """The weight variable, and the cone constraints that expressions in it need.

    With `tangents`, exponential cones give way to planes that touch them from below, for the
    mixed-integer solver, which has no such cones.
    """

    _built: dict[Hashable, Any]

    def __init__(self, assets: int, *, tangents: bool = False) -> None:
        import cvxpy

        self.cp = cvxpy
        self.tangents = tangents
        self.weights = cvxpy.Variable(assets)
        self.cones: list[Any] = []
        self._built = {}
        # By identity: each function that has no expression, and the variable that stands for it.
        self.stand_ins: dict[int, tuple[Any, Any]] = {}

    def at(self, weights: Any) -> "Expressions":
        """The same program, for functions of an affine expression in its weights."""
        moved = copy.copy(self)
        moved.weights = weights
        moved._built = {}
        return moved

    def once(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """An expression that several functions share."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def from_below(self, function: Any) -> Any:
        """A variable for a convex `Function`, which `Program` keeps above its tangents."""
        if self.tangents:
            raise SolverError(f"MaxAssets cannot be combined with this model's {function}.")
        return self.stand_ins.setdefault(id(function), (function, self.cp.Variable()))[1]

    def rel_entr(self, part: Any, whole: Any) -> Any:
        """``part * ln(part / whole)``, for a part between zero and the whole."""
        if not self.tangents:
            return self.cp.rel_entr(part, whole)
        shares = _tangent_points(1)
        return self._highest([1 + np.log(shares), -shares], [part, whole])

    def scaled_exp(self, rise: Any, size: Any, most: float) -> Any:
        """``size * exp(rise / size)``, where that exponential is at most `most` at the optimum."""
        if self.tangents:
            heights = _tangent_points(most)
            return self.cp.pos(
                self._highest([heights, heights * (1 - np.log(heights))], [rise, size])
            )
        bound = self.cp.Variable()
        above = self.cp.Variable()
        self.cones += [above >= rise, self.cp.ExpCone(above, size, bound)]
        return bound

    def _highest(self, slopes: list[Array], terms: list[Any]) -> Any:
        """The greatest of some planes in two terms. Only the first may be curved."""
        first = self.cp.Variable()
        second = self.cp.Variable()
        self.cones += [
            first == terms[0] if terms[0].is_affine() else first >= terms[0],
            second == terms[1],
        ]
        return self.cp.max(slopes[0] * first + slopes[1] * second)

    def log1p(self, x: Any) -> Any:
        if not self.tangents:
            return self.cp.log1p(x)
        steps = np.geomspace(1e-4, 8, 200)
        points = np.expm1(np.concatenate([-steps, [0], steps]))
        level = self.cp.Variable()
        self.cones += [level <= x, level >= -1]
        return self.cp.min(np.log1p(points) + self.cp.multiply(1 / (1 + points), level - points))


def _tangent_points(most: float) -> Array:
    """Even in their square roots, which makes the error the same between any two."""
    return most * np.linspace(0, 1, 301)[1:] ** 2
