"""The flags of the `risk` command that ask more of a held portfolio."""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from alportfolio import plot
from alportfolio._base.labels import listing, positions, suggestion, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.cli.earlier import Earlier, earlier_book
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import Data, names_in
from alportfolio.cli.output import as_of
from alportfolio.cli.positions import Book, pairs_in, trades_in
from alportfolio.cli.references import factors_in
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.reporting import what_if
from alportfolio.reporting.holdings import HeldPortfolio, well_known_assets
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset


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


@dataclass(frozen=True)
class Asked:
    """The flags of `WhatIf`, read against the data. Each starts from the weights as held."""

    marginal: bool
    changes: dict[str, float]
    hedges: list[str]
    earlier: Earlier | None

    def assets(self, dataset: Dataset) -> tuple[Hashable, ...]:
        """Those that the model needs, beside the holdings."""
        wanted: list[Hashable] = [*self.changes, *self.hedges]
        known = well_known_assets(dataset)
        if self.marginal:
            wanted += list(known)
        if self.earlier:
            wanted += list(
                known.intersection(self.earlier.weights.index[self.earlier.weights != 0])
            )
        return tuple(wanted)

    def facts(self) -> dict[str, str | None]:
        return {"since": as_of(self.earlier.dataset)} if self.earlier else {}

    def answers(self, held: HeldPortfolio) -> list[Reply]:
        found = []
        if self.marginal:
            slopes = what_if.marginal(held)
            if len(missing := held.weights.index.difference(slopes.table.index)):
                warn(
                    f"There is no marginal risk for {listing(missing)}, whose prices have ended or "
                    "are too few."
                )
            found.append(Reply([slopes], partial(what_if.draw_marginal, slopes)))
        if self.changes:
            parts = what_if.trade(held, self.changes)
            found.append(Reply(parts, partial(what_if.draw_trade, parts[0])))
        if self.hedges:
            parts = what_if.hedge(held, self.hedges)
            found.append(Reply(parts, partial(what_if.draw_hedge, parts[0])))
        if self.earlier:
            then = held.earlier(self.earlier.dataset, self.earlier.weights)
            parts = what_if.since(held, then, are_drifted=self.earlier.are_drifted)
            found.append(Reply(parts, partial(what_if.draw_causes, parts[0])))
        return found


@dataclass(frozen=True)
class WhatIf:
    marginal: bool = flag(
        "The ES that a little more of each asset would add, held or not.", False, "--marginal"
    )
    trade: list[str] | None = flag(
        "The risk after these trades, paid from cash, as KO=+2%,XOM=-2%. If the account's value "
        "is known, a number from 100 up is money, as KO=+5000. Repeatable."
    )
    hedge: list[str] | None = flag(
        "The weights of these assets, long or short, that give the least ES, as SPY,TLT. "
        "Repeatable."
    )
    since: str | None = flag(
        "Why the risk changed since this date: positions, volatilities or correlations."
    )
    earlier_weights: str | None = flag(
        "The weights or the file of holdings on the date of --since; by default today's share "
        "counts and cash, at that date's prices."
    )

    def read(
        self, dataset: Dataset, held: pd.Series, book: Book, *, value: float | None, sign: float
    ) -> Asked:
        """`sign` is that of --side, which turns the weights of both dates but not the trades."""
        changes = trades_in(",".join(self.trade), value) if self.trade else {}
        hedges = names_in(",".join(self.hedge or ()))
        if self.hedge and not hedges:
            raise DataError("--hedge needs at least one asset, as in SPY,TLT.")
        positions(changes, held.index, "--trade")
        positions(hedges, held.index, "--hedge")
        earlier = None
        if self.since is not None:
            earlier = earlier_book(
                self.since, self.earlier_weights, dataset=dataset, held=held, book=book, sign=sign
            )
        elif self.earlier_weights is not None:
            raise DataError("--earlier-weights needs --since, the date on which they were held.")
        return Asked(self.marginal, changes, hedges, earlier)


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
