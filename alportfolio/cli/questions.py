"""The flags of the `risk` command that ask more of a held portfolio."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from alportfolio import plot
from alportfolio._base.labels import suggestion, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import Data
from alportfolio.cli.positions import pairs_in
from alportfolio.cli.references import factors_in
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.reporting.holdings import HeldPortfolio
from alportfolio.reporting.sections import Section


class Reply(NamedTuple):
    """The first section's table is the one for --csv."""

    sections: list[Section]
    draw: Callable[[Any], Any]


@dataclass(frozen=True)
class Questions:
    horizon: int | None = flag("The risk over this many periods, with contributions by asset.")
    shock: list[str] | None = flag(
        "Moves in one period, as SPY=-10%,XOM=-20%. The assets must be in the data, but need not "
        "be held. Repeatable."
    )
    replay: list[str] | None = flag(
        "A past period, as 2020-02-20:2020-03-23 or 2008; or 'worst' for the worst runs of "
        "--horizon periods, a month's by default."
    )
    factors: list[str] | None = flag(
        "A file of factors' prices or returns, or assets of the data. Repeatable."
    )

    def shocks(self, assets: pd.Index) -> dict[str, float]:
        moves = pairs_in(",".join(self.shock), "--shock") if self.shock else {}
        for name in moves.keys() - set(assets):
            raise DataError(
                f"--shock: unknown asset {name!r}. To shock an index, give its file beside the "
                f"prices. {suggestion(name, assets)}"
            )
        return moves

    def answers(self, held: HeldPortfolio, data: Data, files: list[Path] | None) -> list[Reply]:
        found = []
        if self.horizon is not None:
            parts = held.horizon(self.horizon)
            found.append(Reply(parts, partial(plot.horizon, parts[0].table)))
        if self.shock:
            stress = held.stress()
            found.append(Reply([stress], partial(plot.stress, stress.table)))
        if self.replay:
            if len(self.replay) > 1:
                raise DataError("Give --replay once. It also lists the worst such periods.")
            returns = _whole_history(held, data, files)
            # The title of the worst runs says where they start.
            with nullcontext() if self.replay == ["worst"] else collected_warnings():
                history = held.replayed(History.as_given(returns))
            replay = history
            parts = []
            periods = self.horizon or max(round(held.dataset.periods_per_year / 12), 1)
            if self.replay != ["worst"]:
                replay = held.replayed(History.as_given(_period(self.replay[0], returns)))
                parts = [held.replay(replay)]
                periods = len(replay.returns)
            parts.append(held.worst(history, periods))
            found.append(Reply(parts, partial(plot.replay, replay)))
        if self.factors:
            tables = [factors_in(text, held.dataset) for text in self.factors]
            joined = pd.concat(tables, axis=1, join="inner") if tables[1:] else tables[0]
            split = held.attribution(joined)
            found.append(Reply([split], partial(plot.attribution, split.table)))
        return found


def _period(text: str, returns: pd.DataFrame) -> pd.DataFrame:
    start, colon, end = text.partition(":")
    first, last = map(when, returns.index[[0, -1]])
    try:
        rows = Data(start=start or None, end=(end if colon else start) or None).cut(returns)
    except DataError as error:
        raise DataError(
            "--replay must be 'worst', or a period within the data, as FIRST:LAST or a year. The "
            f"data runs from {first} to {last}; got {text!r}."
        ) from error
    if start and pd.Timestamp(start) < returns.index[0] - pd.Timedelta(days=35):
        warn(f"The replay starts on {first}, as the data does.")
    return rows


def _whole_history(held: HeldPortfolio, data: Data, files: list[Path] | None) -> pd.DataFrame:
    """A replay may reach back beyond the rows that the model is fitted on."""
    whole = replace(data, start=None, end=None, last=None)
    if whole == data:
        return held.dataset.returns
    with collected_warnings():  # Of these, only the holdings' faults are news.
        returns = whole.load(files).returns[held.weights.index[held.weights != 0]]
    for warning in History.as_given(returns).untold_faults():
        warn(warning)
    return returns
