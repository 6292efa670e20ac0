"""Bootstrap intervals for optimal weights and frontiers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.display import Printable, percent
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.parallel import run_jobs
from alportfolio._base.types import Panel, Seed
from alportfolio.allocation.frontier import Frontier
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.panel.history import History

Statistic = Callable[[pd.DataFrame], Portfolio | Frontier | pd.Series]
_MOST_SAMPLES = 1_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Printable):
    """How much a result moves when the history is resampled.

    Attributes
    ----------
    table
        `estimate`, `lower`, `upper` and `std`: by asset for weights, and by figure and point
        for a frontier.
    draws
        A row per resample that succeeded.
    failures
        The error of each resample that did not.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    failures: tuple[str, ...]
    level: float

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        failed = f"; {len(self.failures)} more failed" if self.failures else ""
        return [
            (
                f"{percent(self.level)} intervals from {len(self.draws)} resamples{failed}",
                self.table,
            )
        ]


def bootstrap(
    returns: Panel,
    statistic: Statistic,
    *,
    samples: int = 200,
    block: int = 1,
    level: float = 0.9,
    seed: Seed = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Bootstrap:
    """Percentile intervals for any function from returns to a `Portfolio`, `Frontier` or Series.

    Rows are drawn in circular blocks of length `block`; about 20 keeps volatility clusters.
    The same `seed` gives the same numbers for any `n_jobs`.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> result = alp.bootstrap(returns, lambda rows: alp.optimize(alp.Gaussian.fit(rows)), seed=0)
    >>> result.table.loc["KO", ["lower", "upper"]].round(1).tolist()
    [0.7, 0.8]
    """
    history = History.of(returns).screen()
    frame = history.table()
    level = units.confidence(level)
    block = arguments.whole("block", block, 1, len(frame))
    samples = arguments.whole("samples", samples, 2, _MOST_SAMPLES)
    seeds = np.random.default_rng(seed).integers(2**63, size=samples)
    estimate = _as_series(statistic(frame))
    arguments.require_drawable(samples=samples, figures=len(estimate))
    drawn_from = history.derived(history.one_period([])).table()
    job = partial(_resample, drawn_from, statistic, block)
    results = run_jobs(job, seeds.tolist(), n_jobs=n_jobs, title="Bootstrap", progress=progress)
    failures = tuple(result for result in results if isinstance(result, str))
    if len(failures) > samples - 2:
        raise DataError(f"{len(failures)} of {samples} resamples failed. The first: {failures[0]}")
    if failures:
        warn(f"Left out {len(failures)} of {samples} resamples, which failed. First: {failures[0]}")
    draws = pd.DataFrame([r.reindex(estimate.index) for r in results if not isinstance(r, str)])
    draws = draws.reset_index(drop=True)
    lower = draws.quantile((1 - level) / 2)
    upper = draws.quantile((1 + level) / 2)
    table = pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper, "std": draws.std()})
    return Bootstrap(table, draws, failures, level)


def _resample(frame: pd.DataFrame, statistic: Statistic, block: int, seed: int) -> pd.Series | str:
    starts = np.random.default_rng(seed).integers(len(frame), size=-(-len(frame) // block))
    rows = (starts[:, None] + np.arange(block)).ravel()[: len(frame)] % len(frame)
    try:
        with collected_warnings():  # The full sample has already given them.
            return _as_series(statistic(frame.iloc[rows].set_axis(frame.index)))
    except AlportfolioError as error:
        return str(error)


def _as_series(result: Any) -> pd.Series:
    if isinstance(result, Frontier):
        return pd.concat(dict(result.table.items()), names=["figure", "point"])
    if isinstance(result, Portfolio):
        return result.weights
    arguments.instance(
        "The statistic's result", result, pd.Series, "a Portfolio, Frontier or Series"
    )
    return result
