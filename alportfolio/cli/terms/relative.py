"""The flags that name a benchmark, and limit how far the weights may be from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import without_cash
from alportfolio._base.slips import Checked
from alportfolio.allocation.mandate.active import ActiveBounds, ActiveGroup
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.allocation.mandate.risk_limits import RiskLimit, TrackingError
from alportfolio.allocation.mandate.risks import ES, Active
from alportfolio.cli import references
from alportfolio.cli.flags import flag
from alportfolio.errors import DataError
from alportfolio.workflow.dataset import Dataset

ACTIVE_LIMITS = ("max_tracking_error", "max_active_es", "max_active_weight", "max_active_sector")


@dataclass(frozen=True)
class BenchmarkFlags:
    benchmark: str | None = flag(
        "Weights in the form of --current or in a file by date, an asset, or a file of an index's "
        "prices or returns."
    )
    max_tracking_error: float | None = flag("A ceiling on annual tracking error from --benchmark.")
    max_active_es: float | None = flag("A ceiling on the ES per period of the return less its.")
    max_active_weight: float | None = flag("How far each weight may be from the benchmark's.")
    max_active_sector: float | None = flag("The same for each sector of --sectors.")

    def against(self, dataset: Dataset) -> Any:
        """The benchmark's weights or returns, if there is one."""
        given = self.benchmark
        return None if given is None else references.benchmark_in(given, dataset)

    def active_limits(
        self, benchmark: Any, dataset: Dataset, alpha: float, sectors: pd.Series | None
    ) -> Iterator[Constraint]:
        is_index = isinstance(benchmark, pd.Series)
        if isinstance(benchmark, dict):
            benchmark = without_cash(benchmark, dataset.returns.columns).to_dict()
        if self.max_tracking_error is not None:
            limit = Checked(self.max_tracking_error / math.sqrt(dataset.periods_per_year))
            yield (
                RiskLimit(Active(benchmark), limit) if is_index else TrackingError(benchmark, limit)
            )
        if self.max_active_es is not None:
            yield RiskLimit(Active(benchmark, ES(alpha)), self.max_active_es)
        if is_index and (self.max_active_weight, self.max_active_sector) != (None, None):
            raise DataError(
                "--max-active-weight and --max-active-sector need the benchmark's weights, and its "
                "file has an index's prices or returns."
            )
        if self.max_active_weight is not None:
            yield ActiveBounds(
                benchmark, *_either_way("--max-active-weight", self.max_active_weight)
            )
        if self.max_active_sector is not None:
            assert sectors is not None
            room = _either_way("--max-active-sector", self.max_active_sector)
            yield from ActiveGroup.each(benchmark, sectors, *room)


def _either_way(what: str, most: float) -> tuple[float, float]:
    if arguments.number(what, most, 0) >= 1:
        raise DataError(f"{what} is a fraction. For {most:g}%, give {most / 100:g}.")
    return -most, most
