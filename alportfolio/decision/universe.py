"""Which assets a strategy may hold on each date."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import as_labels, is_labelled, positions, when
from alportfolio._base.types import Array
from alportfolio.allocation.mandate.parts import parts_of
from alportfolio.decision.context import Context
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import Dated, RowRules, by_date
from alportfolio.panel.time.spells import is_spells, membership_of

_WHAT = "The universe"
_LISTS_ALL = RowRules(if_unnamed="it is never held")


def checked_universe(given: Any) -> Dated | pd.Series | None:
    """From a table by date, a table of spells, flags by asset, or a list of members."""
    if given is None:
        return None
    if is_spells(given):
        return replace(membership_of(given, _WHAT), rules=_LISTS_ALL)
    universe = by_date(given, _WHAT, _LISTS_ALL)
    if isinstance(universe, pd.DataFrame):
        raise DataError(
            "universe must have dates in its index and a column for each asset, or be a list of "
            "spells with the columns ticker, start and end."
        )
    if not isinstance(universe, Dated) and not is_labelled(universe):
        universe = dict.fromkeys(as_labels(universe), True)
    flags = universe.table if isinstance(universe, Dated) else pd.Series(universe)
    if not (flags.isin([0, 1]) | flags.isna()).to_numpy().all():
        raise DataError("universe must hold true and false. For weights, give weights > 0.")
    return universe if isinstance(universe, Dated) else flags.fillna(0).astype(float)


def within_universe(
    context: Context, members: pd.Series, mandate: Any, *, keeps_all: bool = False
) -> Context:
    """Holdings outside it are sold, once they can be.

    A member of the mandate's benchmark stays in the model, since not holding it is a risk. With
    `keeps_all`, every asset does, as for a model that was fitted already.
    """
    assets = context.universe
    is_member = np.zeros(len(assets), dtype=bool)
    is_member[positions(members.index, assets, _WHAT)] = members.to_numpy() == 1
    status = context.status
    if not (status.offered & is_member).any():
        raise DataError(f"No member of the universe is on offer on {when(context.as_of)}.")
    is_modelled = is_member | status.halted | _in_benchmarks(mandate, assets) | keeps_all
    offered = status.offered & is_modelled
    barred = offered & ~is_member
    is_kept = offered[status.offered]
    past = context.past if is_kept.all() else context.past.columns(is_kept)
    holdings = context.holdings
    if holdings is not None:
        held = holdings.weights.to_numpy()
        is_sold = (~is_member & ~status.halted)[status.offered]
        holdings = replace(
            holdings,
            weights=pd.Series(np.where(is_sold, 0.0, held)[is_kept], past.assets),
            proceeds=holdings.proceeds + abs(float(held[is_sold].sum())),
        )
    return replace(
        context,
        past=past,
        status=status._replace(offered=offered),
        holdings=holdings,
        barred=tuple(assets[barred]) if barred.any() else (),
    )


def _in_benchmarks(mandate: Any, assets: pd.Index) -> Array:
    named = np.zeros(len(assets), dtype=bool)
    benchmarks = (getattr(part, "benchmark", None) for part in parts_of(mandate))
    distinct: dict[int, Any] = {id(given): given for given in benchmarks if given is not None}
    for given in distinct.values():
        if is_labelled(given):
            weights = given if isinstance(given, pd.Series) else pd.Series(given)
            places = assets.get_indexer(weights.index)[weights.to_numpy() != 0]
            named[places[places >= 0]] = True
        elif np.shape(given) == named.shape:
            named |= np.asarray(given) != 0
    return named
