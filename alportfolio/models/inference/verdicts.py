"""The outcome of a test whose p-value comes from simulation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alportfolio._base.display import Printable
from alportfolio.laws.comparison import Verdict

LEVEL = 0.05
# With fewer, no p-value could be as low as the level.
LEAST_SAMPLES = 19


@dataclass(frozen=True, repr=False, kw_only=True)
class SimulatedVerdict(Printable, Verdict):
    """A `Verdict` from `samples` simulated samples, with its `reading` at the 5% level in words.

    The p-value cannot be below 1 / (samples + 1).
    """

    samples: int
    reading: str

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        is_least = self.p_value <= 1 / (self.samples + 1)
        figures = (
            f"Statistic {self.statistic:.4g}, p-value {self.p_value:.3g}"
            f"{', the least possible' if is_least else ''} from {self.samples} simulated samples."
        )
        return [(line, None) for line in (self.reading, figures, self.note) if line]


def simulated_p_value(statistic: float, draws: ArrayLike) -> float:
    """The sample counts as one more draw, which makes the level exact."""
    reached = ~(np.asarray(draws) < statistic)
    return float((1 + reached.sum()) / (1 + len(reached)))
