"""The one simulation of compounded wealth. A model only supplies its paths of returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.covariance.factors import FactorForm

# Weights whose sizes sum to more than this are money or percentages.
MOST_LEVERAGE = 40


@dataclass(frozen=True, kw_only=True)
class Holding:
    """How `weights` are held. What they leave of the wealth earns nothing."""

    model: Model
    weights: Array
    # The periods between rebalancings, or None for never.
    rebalance: int | None = 1
    # By asset: the cost of the first trade, and of each period's holding, as shares of the wealth.
    entry_costs: Array | None = None
    running_costs: Array | None = None
    # The rows of data that the means are as sure as, or None if they are taken as known.
    mean_rows: float | None = None
    are_logs: bool = False

    def __post_init__(self) -> None:
        if self.model._yardstick().in_percent:
            raise DataError(
                "Wealth compounds, so the model must be of returns as fractions, and these seem to "
                "be percentages. Divide them by 100."
            )
        if not self.weights.any():
            raise DataError("These weights hold no asset, so there is nothing to project.")
        if (gross := np.abs(self.weights).sum()) > MOST_LEVERAGE:
            raise DataError(
                f"Wealth compounds, so the weights must be shares of it; their sizes sum to "
                f"{gross:,.0f}. Divide them by the account's value."
            )


def rows_behind_the_mean(model: Model, given: Any) -> float | None:
    """From the option `mean_uncertainty`."""
    if not isinstance(given, bool):
        return arguments.number("mean_uncertainty, a number of rows,", given, 1)
    if not given:
        return None
    if model._filter is not None:
        return model._filter.estimation.observations
    if model._evidence is None:
        raise DataError(
            "This model does not know how much data its means rest on. Say how much they are as "
            "sure as: in periods for mean_uncertainty, or in years for --mean-uncertainty."
        )
    return model._evidence.rows


class Simulation:
    """All paths, one period at a time. It keeps no more than a number for each path and holding.

    `wealth` starts from 1. A path that has nothing left is ruined, and stays as it is.
    """

    def __init__(
        self, holding: Holding, paths: int, rng: np.random.Generator, *, by_asset: bool = False
    ) -> None:
        self.holding = holding
        weights = holding.weights
        self.held = np.flatnonzero(weights)
        # At constant weights only the portfolio's own return matters, which is far less to draw.
        is_one_mix = holding.rebalance == 1 and not (by_asset or holding.are_logs)
        self.is_one_mix = is_one_mix
        self.targets = np.ones(1) if is_one_mix else weights[self.held]
        self.floor = -1.0
        if is_one_mix:
            self.floor = -weights.sum() if (weights >= 0).all() else -math.inf
        arguments.require_drawable(paths=paths, assets=len(self.held))
        self.wealth = np.ones(paths)
        # The growth of a unit that stays invested, which payments do not move.
        self.index = np.ones(paths)
        # Payments in, less payments out.
        self.paid = np.zeros(paths)
        # What each holding has earned before costs, in money.
        self.gains = np.zeros((paths, len(self.targets))) if by_asset else None
        self._returns = self._simple_returns(paths, rng)

    @cached_property
    def mixes(self) -> Array:
        weights = self.holding.weights
        return weights[None] if self.is_one_mix else np.eye(len(weights))[self.held]

    def _steps(self, model: Model, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        if self.is_one_mix or not isinstance(self.holding.model._scale, FactorForm):
            return model._paths(self.mixes, paths, rng)
        # Through the factors, since a mix for each holding would be a dense matrix.
        part = model._rearranged(model.assets[self.held], self.held)
        return (part._sample(paths, rng) for _ in count())

    def _simple_returns(self, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """No asset loses more than its price, whatever the tails of its law."""
        model = self.holding.model
        if model._riskless[self.held].all():
            steps: Iterator[Array] = (
                np.tile(self.mixes @ model._location, (paths, 1)) for _ in count()
            )
        else:
            steps = self._steps(model, paths, rng)
        errors = self._errors_of_the_means(paths, rng)
        for returns in steps:
            if errors is not None:
                returns += errors
            yield (
                np.expm1(returns)
                if self.holding.are_logs
                else np.maximum(returns, self.floor, out=returns)
            )

    def _errors_of_the_means(self, paths: int, rng: np.random.Generator) -> Array | None:
        """Each path keeps its own for good."""
        if self.holding.mean_rows is None:
            return None
        model = self.holding.model
        if isinstance(model._scale, FactorForm):
            noise = model.gaussian()._shifted(-model._location - model._asymmetry)
            return next(self._steps(noise, paths, rng)) / math.sqrt(self.holding.mean_rows)
        usual = model._usual_cov().to_numpy()
        cov = self.mixes @ usual @ self.mixes.T / self.holding.mean_rows
        return rng.multivariate_normal(np.zeros(len(cov)), cov, paths, check_valid="ignore")

    def periods(self, flows: Array) -> Iterator[int]:
        """Move on by each period, whose `flows` come at its end, and give its number."""
        holding = self.holding
        weights: Array = self.targets
        entry, running = (
            0 if c is None else c.sum() for c in (holding.entry_costs, holding.running_costs)
        )
        self.wealth -= entry
        self.index -= entry
        for period, (flow, returns) in enumerate(zip(flows, self._returns, strict=False), 1):
            is_alive = self.wealth > 0
            earned = weights * returns
            growth = np.where(is_alive, 1 + earned.sum(axis=1) - running, 1)
            if self.gains is not None:
                self.gains += self.wealth.clip(min=0)[:, None] * earned
            self.wealth *= growth
            self.index *= growth
            if flow:
                # A payment is spread over the holdings as they stand.
                made = np.where(self.wealth > 0, np.maximum(flow, -self.wealth), 0)
                self.wealth += made
                self.paid += made
            if holding.rebalance and period % holding.rebalance == 0:
                weights = self.targets
            else:
                earned += weights
                earned /= np.where(growth > 0, growth, np.inf)[:, None]
                weights = earned
            yield period
