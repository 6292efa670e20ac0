"""A linear program that gains rows and columns between solves, and keeps its basis."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alportfolio._base.types import Array


class Vertex(NamedTuple):
    values: Array
    # The change in the objective per unit rise of each row's limit.
    multipliers: Array
    objective: float


class GrowingProgram:
    """Minimises. Each method that adds gives the positions of what it added."""

    def __init__(self) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        options: dict[str, Any] = {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
            "small_matrix_value": 1e-12,
        }
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_rows(
        self, low: ArrayLike, high: ArrayLike, columns: ArrayLike = (), values: Array | None = None
    ) -> Array:
        """All the new rows have their `values` in the same `columns`."""
        first = self._highs.getNumRow()
        count = np.size(low)
        values = np.zeros((count, 0)) if values is None else values
        self._highs.addRows(count, *_floats(low, high), *_packed(np.tile(columns, count), values))
        return first + np.arange(count)

    def add_columns(
        self, costs: Array, low: Array, high: Array, rows: Array, values: Array
    ) -> Array:
        """`rows` and `values` have a line for each new column."""
        first = self._highs.getNumCol()
        self._highs.addCols(len(costs), *_floats(costs, low, high), *_packed(rows, values))
        return first + np.arange(len(costs))

    def set_costs(self, columns: Array, costs: Array) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs)

    def solve(self) -> Vertex | None:
        """None if there is no optimum, or it was not found."""
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            self._highs.clearSolver()
            return None
        found = self._highs.getSolution()
        return Vertex(
            np.array(found.col_value), np.array(found.row_dual), self._highs.getObjectiveValue()
        )


def _floats(*parts: ArrayLike) -> list[Array]:
    return [np.asarray(part, dtype=float) for part in parts]


def _packed(places: Array, values: Array) -> tuple[int, Array, Array, Array]:
    starts = np.arange(len(values), dtype=np.int32) * values.shape[1]
    return values.size, starts, places.ravel().astype(np.int32), values.ravel()
