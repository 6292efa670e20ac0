"""How often the rows of a table come."""

import numpy as np
import pandas as pd

from alportfolio._base.arguments import positive
from alportfolio.errors import DataError
from alportfolio.panel.checks import dates_of


def periods_per_year(index: pd.Index, given: float | None = None) -> float:
    """The number of rows in a year: as given, or from the spacing of the dates."""
    if given is not None:
        return positive("periods_per_year", given)
    dates = dates_of(index)
    if dates is None or len(dates) < 2:
        raise DataError(
            "The rows have no dates, so figures cannot be annualised. Give periods_per_year "
            "(--periods-per-year on the command line)."
        )
    days = float(np.median((dates[1:] - dates[:-1]) / pd.Timedelta(days=1)))
    if days > 2:
        usual = np.array([52, 26, 12, 4, 2, 1])
        nearest = usual[np.argmin(np.abs(np.log(usual * days / 365.25)))]
        return float(nearest) if abs(nearest * days / 365.25 - 1) < 0.15 else 365.25 / days
    trading_days = 365.0 if (dates.day_of_week >= 5).mean() > 0.25 else 252.0
    return trading_days * len(dates) / dates.normalize().nunique()


def require_one_frequency(frames: list[tuple[str, pd.DataFrame]]) -> None:
    """Refuse named tables that cannot be set side by side."""
    for name, frame in frames:
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise DataError(f"{name} has no dates, so it cannot be lined up with the other files.")
    spacing = {
        name: frame.index.to_series().diff().median() for name, frame in frames if len(frame) > 5
    }
    fine, coarse = (pick(spacing, key=spacing.__getitem__, default=None) for pick in (min, max))
    if fine and coarse and spacing[coarse] > 3 * spacing[fine]:
        raise DataError(
            f"{fine} has a row every {spacing[fine]} and {coarse} every {spacing[coarse]}. "
            "Returns over different periods cannot be fitted together: use one frequency."
        )
