"""Returns made ready for a multivariate fit: checked, weighted and scaled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import first_dates, when
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.panel.checks import check_returns, require_distinct_assets, require_time_order
from alportfolio.panel.holidays import set_holidays_aside


@dataclass(frozen=True)
class PreparedReturns:
    """Checked returns. `values` is a private copy, in units of each asset's `sizes`."""

    assets: pd.Index
    dates: pd.Index
    values: Array
    weights: Array
    sizes: Array
    # Each asset's total weight and mean, over the rows where it is observed.
    coverage: Array
    means: Array
    ragged: bool
    notes: tuple[str, ...]

    @property
    def effective_rows(self) -> float:
        return 1 / float(self.weights @ self.weights)


def prepare(
    returns: Panel, weights: PerAsset | None, half_life: float | None, *, laplace: bool
) -> PreparedReturns:
    given = check_returns(returns)
    shares = row_weights(given.index, weights, half_life)
    if len(given) < 3:
        raise DataError(f"Too few rows: {len(given)} row(s) for {given.shape[1]} asset(s).")
    require_distinct_assets(given)
    frame, notes = set_holidays_aside(given) if laplace else (given, [])
    empty = np.isnan(np.fmax.reduce(frame.to_numpy(), axis=1))
    if empty.any():
        dates = first_dates(frame.index[empty])
        notes.append(f"Left out {empty.sum()} row(s) with no return: {dates}.")
    if notes or not shares.all():
        shares = shares[given.index.get_indexer(frame.index)]
        keep = ~empty & (shares > 0)
        frame, shares = frame[keep], shares[keep]
        if len(frame) < 3:
            raise DataError(f"Too few rows: only {len(frame)} have a weight and a non-zero return.")
        require_distinct_assets(frame)
    shares = shares / shares.sum()
    values = np.array(frame.to_numpy(), order="C")
    ragged = bool(np.isnan(values.sum()))
    filled = np.nan_to_num(values) if ragged else values
    coverage = shares @ ~np.isnan(values) if ragged else np.ones(values.shape[1])
    sizes = np.sqrt(np.einsum("i,ij,ij->j", shares, filled, filled) / coverage)
    means = np.einsum("i,ij->j", shares, filled) / coverage / sizes
    values /= sizes
    return PreparedReturns(
        frame.columns, frame.index, values, shares, sizes, coverage, means, ragged, tuple(notes)
    )


def row_weights(dates: pd.Index, weights: PerAsset | None, half_life: float | None) -> Array:
    values = np.ones(len(dates))
    if isinstance(weights, pd.Series | dict):
        values = arguments.floats("weights", pd.Series(weights).reindex(dates))
    elif weights is not None:
        values = arguments.floats("weights", weights)
    if values.shape != (len(dates),):
        raise DataError(f"weights must have one value for each of the {len(dates)} rows.")
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise DataError(f"weights: the value for {when(dates[bad][0])} is missing or negative.")
    if half_life is None:
        return values
    require_time_order(dates, "returns")
    return values * 0.5 ** (
        np.arange(len(dates))[::-1] / arguments.positive("half_life", half_life)
    )
