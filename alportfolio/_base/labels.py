"""Alignment by label, and the wording of labels in messages."""

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.arguments import floats
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, PerAsset
from alportfolio.errors import DataError

CASH = "cash"
# Weights from a statement may miss a sum of one by this much.
_ROUNDED_WEIGHTS = 0.02


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Join items with commas, counting those beyond `most`.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    names = [str(item) for item in items]
    extra = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + extra


def when(label: Any) -> str:
    """A row label as a date, a time or a row number."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label)
    return f"row {label}" if isinstance(label, int | np.integer) else str(label)


def first_dates(labels: Iterable[Any]) -> str:
    """The first few row labels, and a count of the rest."""
    return listing(map(when, labels), 3)


def first_cell(frame: pd.DataFrame, mask: Array) -> str:
    """Name the earliest cell of the mask by asset and date."""
    row, column = divmod(int(mask.argmax()), mask.shape[1])
    return f"{frame.columns[column]} on {when(frame.index[row])}"


def suggestion(label: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = {str(name).casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(label).strip().casefold(), names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"The known names are {listing(names.values(), 12)}."


def require_unique(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise DataError(f"{what}: the label {listing(repeated)} is repeated. Keep one of each.")


def as_labels(labels: Any) -> tuple[Hashable, ...]:
    """One label or several, as a tuple."""
    single = isinstance(labels, str) or not isinstance(labels, Iterable)
    return (labels,) if single else tuple(labels)


def as_name(label: Any) -> str:
    """As text. A code that was read as the number 30.0 is "30"."""
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def without_cash(weights: PerAsset, assets: pd.Index, name: str = CASH) -> pd.Series:
    """Labelled weights less the entry for cash, unless one of the assets has that name."""
    series = pd.Series(weights, dtype=object)
    cash = (series.index.astype(str).str.lower() == name.lower()) & ~series.index.isin(assets)
    if cash.any():
        stated = pd.to_numeric(series[cash], errors="coerce").sum()
        others = pd.to_numeric(series[~cash], errors="coerce").sum()
        if abs(stated + others - 1) > _ROUNDED_WEIGHTS:
            warn(
                f"The cash is given as {stated:.6g}, but the other weights leave {1 - others:.6g}, "
                "which is used instead."
            )
    return series[~cash]


def align_holdings(weights: PerAsset, assets: pd.Index, what: str) -> Array:
    """For measures that leave cash aside. Assets that are not named have weight zero."""
    same = isinstance(weights, pd.Series) and weights.index.equals(assets)
    plain = weights if same or not is_labelled(weights) else without_cash(weights, assets)
    return align(plain, assets, what, default=0.0)


def positions(labels: Iterable[Hashable], assets: pd.Index, what: str) -> Array:
    """Where each label stands among the assets."""
    if not isinstance(labels, pd.Index):
        labels = list(labels)
        # For a few names, this is many times quicker than making an index.
        places = {asset: place for place, asset in enumerate(assets.tolist())}
        known = [places.get(label, -1) for label in labels if isinstance(label, str)]
        if len(set(known) - {-1}) == len(labels):
            return np.array(known, dtype=np.intp)
    elif labels.is_(assets) and labels.is_unique:
        return np.arange(len(assets))
    wanted = pd.Index(labels)
    require_unique(wanted, what)
    found = assets.get_indexer(wanted)
    if (found < 0).any():
        unknown = wanted[found < 0].tolist()[0]
        raise DataError(f"{what}: unknown asset {unknown!r}. {suggestion(unknown, assets)}")
    return found


def is_labelled(values: Any) -> bool:
    return isinstance(values, pd.Series | Mapping)


def snapshot(values: Any) -> Any:
    """A copy of per-asset input that later changes by the caller cannot reach."""
    if isinstance(values, Mapping):
        return dict(values)
    return values.copy() if hasattr(values, "copy") else values


def align(
    values: PerAsset,
    assets: pd.Index,
    what: str,
    *,
    default: float | Array | None = None,
    scalar: bool = False,
    infinite: bool = False,
) -> Array:
    """One float per asset, in the assets' order.

    Labelled input may leave assets out only if there is a `default`. `scalar` lets one number
    stand for all, and `infinite` allows infinities.
    """
    if is_labelled(values):
        series = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
        found = positions(series.index, assets, what)
        if default is None and len(found) < len(assets):
            raise DataError(f"{what}: no value for {listing(assets.delete(found))}.")
        aligned = np.full(len(assets), default, dtype=float)
        aligned[found] = floats(what, series)
    else:
        aligned = floats(what, values).copy()
        if aligned.ndim == 0 and (scalar or len(assets) == 1):
            aligned = np.full(len(assets), aligned)
        if aligned.shape != (len(assets),):
            raise DataError(
                f"{what} must have one value for each of the {len(assets)} assets; "
                f"got shape {aligned.shape}."
            )
    bad = np.isnan(aligned) if infinite else ~np.isfinite(aligned)
    if bad.any():
        raise DataError(f"{what}: the value for {listing(assets[bad])} is not a finite number.")
    return aligned


def option(name: str, value: object) -> str:
    """An option as Python and the command line spell it.

    >>> option("dayfirst", False)
    'dayfirst=False (--no-dayfirst)'
    """
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value!r})"
