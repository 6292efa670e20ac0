"""Regimes that follow a Markov chain: what some rows say of them, and what comes next.

`likelihoods` are rows by regimes, and each row need be known only up to a factor. In a
`transition` matrix, the row is today's regime and the column tomorrow's.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.saving.documents import Document

# No row rules a regime out altogether, or a chain with a forbidden move could have no path left.
_LEAST_LOG_LIKELIHOOD = -230


class Switching(NamedTuple):
    """A model's chain, and what is known of the regime on the last row that it has seen."""

    transition: Array
    today: Array
    last_date: pd.Timestamp | None = None
    # Whether the model is a forecast, and so the law of a single period.
    is_ahead: bool = False

    def document(self) -> Document:
        return {
            "transition": self.transition.tolist(),
            "today": self.today.tolist(),
            "last_date": self.last_date.isoformat() if self.last_date else None,
            "is_ahead": self.is_ahead,
        }

    @classmethod
    def from_document(cls, document: Document, names: list[str]) -> "Switching":
        last: Any = pd.Timestamp(document["last_date"]) if document["last_date"] else None
        return cls(
            transition=checked_transition(document["transition"], names),
            today=checked_shares("today", document["today"], len(names)),
            last_date=last,
            is_ahead=bool(document["is_ahead"]),
        )


def relative_likelihoods(log_densities: Array) -> Array:
    """Each row over its greatest."""
    gaps = log_densities - log_densities.max(axis=1, keepdims=True)
    return np.exp(np.maximum(gaps, _LEAST_LOG_LIKELIHOOD))


def as_shares(rows: Array) -> Array:
    return rows / (rows @ np.ones(rows.shape[1]))[:, None]


def filtered(likelihoods: Array, first: Array, transition: Array) -> Array:
    """Each row's regime, given the rows up to it. `first` is the first row's, before it is seen."""
    steps = transition * likelihoods[:, None, :]
    steps[:1] = first * likelihoods[:1, None, :]
    return as_shares(_running_products(steps)[:, 0])


def predicted(known: Array, first: Array, transition: Array) -> Array:
    """Each row's regime given the rows before it, from the `filtered` chances."""
    return np.vstack([first, known[:-1] @ transition])


def smoothed(
    likelihoods: Array, known: Array, first: Array, transition: Array, weights: Array
) -> tuple[Array, Array]:
    """Given all the rows: each row's regime, and the weighted count of each kind of move."""
    from_here_on = filtered(likelihoods[::-1], np.ones(len(first)), transition.T)[::-1]
    joint = predicted(known, first, transition) * from_here_on
    totals = joint.sum(axis=1)
    moves = transition * ((known[:-1].T * (weights / totals)[1:]) @ from_here_on[1:])
    return joint / totals[:, None], moves


def _running_products(matrices: Array) -> Array:
    """Up to a factor each. Multiplying neighbours in pairs spares a loop over the rows."""
    if len(matrices) < 2:
        return matrices
    products = np.empty_like(matrices)
    products[0] = matrices[0]
    products[1::2] = _running_products(_rescaled(matrices[:-1:2] @ matrices[1::2]))
    products[2::2] = _rescaled(products[1:-1:2] @ matrices[2::2])
    return products


def _rescaled(matrices: Array) -> Array:
    return matrices / np.einsum("tij->t", matrices)[:, None, None]


def average_ahead(today: Array, transition: Array, periods: int) -> Array:
    """The regime of an average period among the next `periods`."""
    count = len(today)
    # A power of this matrix holds the sum of the transition's own powers.
    summing = np.block([[transition, transition], [np.zeros((count, count)), np.eye(count)]])
    visits = today @ np.linalg.matrix_power(summing, periods)[:count, count:]
    return visits / visits.sum()


def long_run(transition: Array) -> Array:
    """The share of the periods that the chain spends in each regime."""
    count = len(transition)
    system = np.vstack([transition.T - np.eye(count), np.ones(count)])
    return np.linalg.lstsq(system, np.eye(count + 1)[-1])[0]


def balanced(transition: Array, shares: Array) -> Array:
    """The chain with its stays made longer or shorter, so that it spends `shares` in each regime.

    Counted moves give other shares, because a sample need not end in the regime that it began in.
    """
    leaving = transition - np.eye(len(shares))
    leaving *= (long_run(transition) / shares)[:, None]
    return np.eye(len(shares)) + leaving / max(-leaving.diagonal().min(), 1)


def path(first: Array, transition: Array, size: int, rng: np.random.Generator) -> Array:
    """The regimes of `size` rows in a row."""
    draws = rng.uniform(size=size)
    following = [np.searchsorted(row[:-1], draws).tolist() for row in transition.cumsum(axis=1)]
    regimes = np.empty(size, int)
    regime = int(rng.choice(len(first), p=first))
    for row in range(size):
        regimes[row] = regime
        regime = following[regime][row]
    return regimes


def checked_shares(name: str, values: object, count: int) -> Array:
    shares = arguments.floats(name, values)
    if shares.shape != (count,):
        raise DataError(
            f"{name} must have a number for each of the {count} regimes; got shape {shares.shape}."
        )
    if not ((shares >= 0).all() and abs(shares.sum() - 1) < 1e-9):
        given = listing(f"{share:.10g}" for share in shares)
        raise DataError(f"{name} must be from 0 to 1, and sum to 1; got {given}.")
    return shares


def checked_transition(values: object, names: list[str]) -> Array:
    count = len(names)
    matrix = arguments.floats("transition", values)
    if matrix.shape != (count, count):
        raise DataError(
            f"transition must be a {count} by {count} matrix, with a row for today's regime and a "
            f"column for tomorrow's; got shape {matrix.shape}."
        )
    for name, row in zip(names, matrix, strict=True):
        checked_shares(f"The row of transition for the {name} regime", row, count)
    reachable = np.isfinite(scipy.sparse.csgraph.shortest_path(1.0 * (matrix > 0)))
    if not reachable.all():
        trap = np.array(names)[reachable[reachable.sum(axis=1).argmin()]]
        raise DataError(
            f"The chain never leaves the {' or '.join(trap)} regime once it is there, so the "
            "others have no share in the long run. Give that row of transition a positive chance "
            "of another regime, or leave transition out."
        )
    return matrix
