"""The flags of the `risk` command that ask more of a held portfolio."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio import plot
from alportfolio._base.labels import align
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import Data, weights_in
from alportfolio.cli.references import factors_in
from alportfolio.errors import DataError
from alportfolio.panel.listings import Listings
from alportfolio.panel.screening import untold_faults
from alportfolio.reporting.holdings import Holdings
from alportfolio.reporting.sections import Section


class Answer(NamedTuple):
    """The first section's table is the one for --csv."""

    sections: list[Section]
    draw: Callable[[Any], Any]


@dataclass(frozen=True)
class Questions:
    horizon: int | None = flag("The risk over this many periods, with contributions by asset.")
    shock: str | None = flag("Moves in one period, as SPY=-10%. The assets need not be held.")
    replay: str | None = flag(
        "A past period, as 2020-02-20:2020-03-23 or 2008; or 'worst' for the worst runs of "
        "--horizon periods, a month's by default."
    )
    factors: str | None = flag("A file of factors' prices or returns, or assets of the data.")

    def shocks(self) -> dict[str, float]:
        return {} if self.shock is None else weights_in(self.shock, "--shock")

    def answers(self, held: Holdings, data: Data, files: list[Path] | None) -> list[Answer]:
        found = []
        if self.horizon is not None:
            parts = held.horizon(self.horizon)
            found.append(Answer(parts, partial(plot.horizon, parts[0].table)))
        if self.shock is not None:
            stress = held.stress()
            found.append(Answer([stress], partial(plot.stress, stress.table)))
        if self.replay is not None:
            returns = _whole_history(held, data, files)
            replay = history = held.replayed(returns)
            parts, periods = [], self.horizon or max(round(held.dataset.periods_per_year / 12), 1)
            if self.replay != "worst":
                replay = held.replayed(self._period(returns))
                parts, periods = [held.replay(replay)], len(replay.returns)
            parts.append(held.worst(history, periods))
            found.append(Answer(parts, partial(plot.replay, replay)))
        if self.factors is not None:
            split = held.attribution(factors_in(self.factors, held.dataset.returns))
            found.append(Answer([split], partial(plot.attribution, split.table)))
        return found

    def _period(self, returns: pd.DataFrame) -> pd.DataFrame:
        start, colon, end = str(self.replay).partition(":")
        try:
            return Data(start=start or None, end=(end if colon else start) or None).cut(returns)
        except DataError as error:
            raise DataError(
                "--replay must be 'worst', or a period within the data such as "
                f"2020-02-20:2020-03-23 or 2008; got {self.replay!r}."
            ) from error


def _whole_history(held: Holdings, data: Data, files: list[Path] | None) -> pd.DataFrame:
    """A replay may reach back beyond the rows that the model is fitted on."""
    whole = replace(data, start=None, end=None, last=None)
    if whole == data:
        return held.dataset.returns
    with collected_warnings():  # Of these, only the holdings' faults are news.
        returns = whole.load(files).returns[held.weights.index[held.weights != 0]]
    for message in untold_faults(returns):
        warn(message)
    return returns


def held_weights(text: str | None, returns: pd.DataFrame) -> pd.Series:
    assets = returns.columns
    if text is None:
        held = pd.Series(1.0 * ~assets.isin(list(Listings.of(returns).ended())), assets)
        if len(assets) > 1:
            warn(
                f"No --weights were given, so the {np.count_nonzero(held)} assets that still trade "
                "are equally weighted."
            )
        return held / (held.sum() or 1)
    given = weights_in(text, "--weights")
    cash = 0 if "cash" in assets else given.pop("cash", 0)
    held = pd.Series(align(given, assets, "--weights", default=0.0), assets)
    if abs(held.sum() + cash - 1) > 1e-3:
        warn(f"The weights sum to {held.sum() + cash:.6g}, not 1, and are used as given.")
    return held
