"""The account of a walk-forward test: trades, costs, drift, halts and delistings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.findings import WindowsFailed, WindowsWarned
from alportfolio._base.labels import first_cell, when
from alportfolio._base.notices import warn
from alportfolio._base.parallel import with_progress
from alportfolio._base.types import Array
from alportfolio.backtest.result import WalkForward
from alportfolio.backtest.schedule import Schedule, Status
from alportfolio.errors import DataError
from alportfolio.panel import marks


class Decision(NamedTuple):
    """`weights` is None if the strategy failed; `text` then holds the error, else any warnings."""

    weights: Array | None
    cash_rate: float
    text: str


def shown_holdings(current: Array, status: Status, assets: pd.Index) -> pd.Series:
    """The holdings of the assets on offer, as shares of the wealth that is not frozen elsewhere."""
    stuck = status.halted & ~status.offered & (current != 0)
    free = min(1 - current[stuck].sum(), 1)
    shares = current / free if free > 1e-9 else 0 * current
    holdings = pd.Series(shares, assets)[status.offered]
    proceeds = abs(float(shares[~status.halted & ~status.offered].sum()))
    if proceeds:
        holdings = marks.with_proceeds(holdings, proceeds)
    if stuck.any():
        holdings.attrs["frozen"] = float(current[stuck].sum())
    if stuck.any() and free > 1e-9:
        holdings.attrs["frozen_weights"] = pd.Series(current, assets)[stuck].to_dict()
    return holdings


def _trade(
    current: Array, wanted: Array, status: Status, rates: Array
) -> tuple[Array, float, float]:
    """The weights after trading, and the turnover and cost as shares of the wealth before.

    A halted holding keeps its value, and the other weights share the rest of the wealth.
    """
    closed = status.halted | status.gone
    free = max(1 - current[status.halted].sum(), 0)
    meant = 1 - wanted[closed].sum()
    scale = free / meant if meant > 1e-9 else free
    if (wanted < 0).any():  # Scaling a long-short book up would add leverage.
        scale = min(scale, 1)
    target = np.where(closed, 0, scale * wanted)
    traded = np.where(status.halted, 0, np.abs(target - current))
    cost = float(rates @ traded)
    if status.halted.any():
        kept = (1 - cost / free) / (1 - cost) if free > cost else 1
        target = np.where(status.halted, current / (1 - cost), target * kept)
    return target, float(traded.sum()), cost


def keep_account(
    schedule: Schedule, decide: Callable[[int, Array], Decision], rates: Array, progress: bool
) -> WalkForward:
    frame = schedule.returns
    window = schedule.window
    moves = schedule.moves
    holdings = np.zeros_like(moves)
    gains = np.zeros(len(frame))
    interest = np.zeros(len(frame))
    current = np.zeros(frame.shape[1])
    cash_rate = 0.0
    turnover = []
    failures = {}
    notes = {}
    for start, end in with_progress(
        schedule.spans(), len(schedule.starts), "Walk-forward", progress
    ):
        decision = decide(start, current.copy())
        traded = 0.0
        cost = 0.0
        if decision.weights is None:
            failures[frame.index[start]] = decision.text
        else:
            current, traded, cost = _trade(current, decision.weights, schedule.status(start), rates)
            cash_rate = decision.cash_rate
            if decision.text:
                notes[frame.index[start]] = decision.text
        turnover.append(traded)
        interest[start:end] = cash_rate
        for row in range(start, end):
            holdings[row] = current
            gains[row] = current @ moves[row] + (1 - current.sum()) * cash_rate
            if gains[row] <= -1 + 1e-14:
                raise DataError(f"The strategy lost everything on {when(frame.index[row])}.")
            current = current * (1 + moves[row]) / (1 + gains[row])
        gains[start] -= cost * (1 + gains[start])
    for kind, record, category in (
        ("failed, and holdings were kept", failures, WindowsFailed),
        ("gave warnings", notes, WindowsWarned),
    ):
        if record:
            date, text = next(iter(record.items()))
            count = f"{len(record)} of {len(turnover)} windows"
            warn(category(f"{count} {kind}. The first, for {when(date)}: {text}"))
    unpriced = frame.isna().to_numpy() & (holdings != 0)
    if unpriced.any():
        warn(
            f"{unpriced.sum()} time(s) a holding had no return and kept its value, first "
            f"{first_cell(frame, unpriced)}. It cannot be traded during a halt, and a loss on "
            "delisting counts only if the returns hold it."
        )
    daily = pd.DataFrame(holdings, frame.index, frame.columns)
    starts = list(schedule.starts)
    return WalkForward(
        pd.Series(gains, frame.index, name="return").iloc[window:],
        daily.iloc[starts],
        daily.iloc[window:],
        pd.Series(turnover, frame.index[starts], name="turnover"),
        pd.Series(failures, dtype=object),
        pd.Series(notes, dtype=object),
        schedule,
        float(interest[window:].mean()),
        current,
    )
