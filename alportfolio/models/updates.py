"""The rows that a model is given after its fit."""

import numpy as np
import pandas as pd

from alportfolio._base.labels import is_labelled
from alportfolio._base.slips import warn_of_slip
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.panel import marks
from alportfolio.panel.frames import as_frame
from alportfolio.panel.history import History
from alportfolio.panel.time.calendar import warn_unless_like
from alportfolio.panel.time.dates import require_after


def later_rows(
    returns: Panel, model: Model, last: pd.Timestamp | None, means: Array, variances: Array
) -> History:
    """One row or several, in the model's order. The `means` and `variances` judge their units."""
    by_label = is_labelled(returns) or hasattr(returns, "columns")
    stacked = isinstance(getattr(returns, "index", None), pd.MultiIndex)
    if is_labelled(returns) and not stacked:
        returns = pd.Series(returns).to_frame().T
    elif np.ndim(returns) == 1 and not stacked:
        returns = np.reshape(returns, (1, -1))
    frame = as_frame(returns, "returns")
    message = "The model has seen returns up to {last}; got {first}. Pass only the new rows."
    require_after(frame.index, last, message)
    warn_unless_like(frame.index, model._listings.periods_per_year, last)
    values = model._columns(frame, by_label=by_label)
    require_like_units((values - means) / np.sqrt(variances))
    table = marks.carried(frame, pd.DataFrame(values, frame.index, model.assets))
    return History.as_given(table).screen()


def require_like_units(sizes: Array) -> None:
    """`sizes` are returns in the model's volatilities."""
    if (sizes > 50).any() and not (sizes <= 50).any():
        raise DataError("These look like prices, not returns: each is over 50 volatilities.")
    if 2 * (np.abs(sizes) > 25).sum() > max((np.abs(sizes) > 0).sum(), 2):
        warn_of_slip(
            "returns", "Most of these returns are over 25 volatilities. Are they in percent?"
        )
