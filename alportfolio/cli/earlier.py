"""The data and the weights of an earlier date, as --since and --earlier-weights give them."""

import os
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from alportfolio._base.labels import listing, when
from alportfolio._base.notices import warn
from alportfolio.cli.inputs import Data
from alportfolio.cli.positions import Book, held_weights
from alportfolio.errors import DataError
from alportfolio.workflow.dataset import Dataset


class Earlier(NamedTuple):
    """The `dataset` has no row, price or exchange rate from after the date."""

    dataset: Dataset
    weights: pd.Series
    # Whether the weights are today's holdings at the earlier prices.
    are_drifted: bool


def earlier_book(
    date: str, text: str | None, *, dataset: Dataset, held: pd.Series, book: Book, sign: float
) -> Earlier:
    then = _until(date, dataset)
    if text is None:
        weights = _drifted_back(sign * held, dataset, then)
    else:
        weights = sign * held_weights(text, then, _flags_for(text, book), what="--earlier-weights")
    if not weights.any():
        raise DataError("--since needs some weight that is not zero on the earlier date.")
    if len(unlisted := weights.index[(weights != 0) & (then.returns.count() == 0)]):
        raise DataError(
            f"--since: {listing(unlisted)} has no returns up to {when(then.returns.index[-1])}. "
            "Give a later date, or --earlier-weights without it."
        )
    return Earlier(then, weights, are_drifted=text is None)


def _until(date: str, dataset: Dataset) -> Dataset:
    rows = dataset.returns.index
    if not isinstance(rows, pd.DatetimeIndex):
        raise DataError("--since needs dates, and the rows have none.")
    first, last = map(when, rows[[0, -1]])
    refusal = DataError(
        "--since must be YYYY-MM-DD, or the end of YYYY-MM or YYYY, and lie before the last of the "
        f"rows used, which run from {first} to {last}; got {date!r}."
    )
    try:
        count = len(Data(end=date).cut(dataset.returns))
    except DataError:
        raise refusal from None
    if count == len(rows):
        raise refusal
    end = rows[count - 1]
    return replace(
        dataset,
        history=dataset.history.rows(slice(count)),
        prices=None if dataset.prices is None else dataset.prices.loc[:end],
        exchange=dataset.treatment.exchange(end),
    )


def _flags_for(text: str, book: Book) -> Book:
    """An earlier file is read as today's is, but today's cash and value are not its own."""
    if not os.path.isfile(text):
        return Book()
    if book.cash is not None:
        warn("--cash is today's, so the file of --earlier-weights has only the cash that it lists.")
    return replace(book, cash=None, account_value=None)


def _drifted_back(weights: pd.Series, dataset: Dataset, then: Dataset) -> pd.Series:
    """The same shares and the same cash, which earns nothing, as parts of their earlier value."""
    later = dataset.history.simple_returns().iloc[len(then.returns) :]
    growth = (1 + later).prod().where(weights != 0, 1)
    if len(lost := growth.index[growth <= 0]):
        raise DataError(
            f"--since: {listing(lost)} has lost everything since then, so its weight today says "
            "nothing of the shares held. Give --earlier-weights."
        )
    values = weights / growth
    worth = values.sum() + 1 - weights.sum()
    if not worth > 0:
        raise DataError(
            "--since: today's shares and cash had no positive value at that date's prices, so "
            "they cannot have been held then. Give --earlier-weights."
        )
    return values / worth
