"""The history itself as a model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.laws.families.empirical import Empirical
from alportfolio.models.base import Model, Past
from alportfolio.models.covariance.forms import of_rows
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.estimation.preparation import check_half_life, fit_for_use, row_weights
from alportfolio.models.saving.documents import Document
from alportfolio.panel.checks import require_distinct_assets
from alportfolio.panel.history import History
from alportfolio.panel.holidays import warn_of_zero_rows
from alportfolio.panel.listings import Listings


class Historical(Model):
    """Each past row is one scenario, and no law is assumed. Build one with `fit`.

    Its ES is the historical CVaR. Its `location` is the mean, and its `scale` the covariance.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> best = alp.optimize(alp.Historical.fit(returns), alp.MinRisk(alp.Drawdown(0.05)))
    >>> round(best.risk(alp.WorstDrawdown()), 2)
    0.13
    """

    name = "Historical"
    _kind = "Historical"
    # The rows less their mean, in the order of time.
    _deviations: Array
    _probabilities: Array
    # Empty for a model that was loaded.
    _row_labels: pd.Index = pd.Index([])

    def __init__(self, *_: Any, **__: Any) -> None:
        raise DataError("Build a Historical model with Historical.fit(returns).")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Historical)
            and self.assets.equals(other.assets)
            and np.array_equal(self._location, other._location)
            and np.array_equal(self._deviations, other._deviations)
            and np.array_equal(self._probabilities, other._probabilities)
        )

    def __hash__(self) -> int:
        return hash(tuple(self.assets))

    @classmethod
    @hints_in_errors()
    def fit(
        cls, returns: Panel, *, weights: PerAsset | None = None, half_life: float | None = None
    ) -> Self:
        """Take the rows on which every asset that still trades has a return.

        Other rows are left out, with a warning, and drawdowns run on as if they were not there.
        An asset whose prices have ended gets no weight, and its gaps count as returns of zero.

        `weights` are the rows' relative probabilities, and `half_life` is the number of rows
        over which they halve.
        """
        history = History.of(returns).screen()
        shares = row_weights(returns, history.returns.index, weights, half_life)
        check_half_life(half_life, history)
        listings = history.listings
        frame = fit_for_use(history, [], keep_losses=True)
        warn_of_zero_rows(frame)
        values = frame.to_numpy()
        kept = shares > 0
        trading = ~frame.columns.isin(list(listings.ended()))
        if np.isnan(values.sum()):
            kept &= _complete_rows(frame.loc[:, trading], kept)
        if not kept.all():
            if kept.sum() < 3:
                raise DataError(f"Too few rows: only {kept.sum()} have a weight.")
            values = values[kept]
            shares = shares[kept]
            require_distinct_assets(frame.loc[kept, trading])
        values = np.nan_to_num(values)
        shares = shares / shares.sum()
        if not values.any(axis=0).all():
            raise DataError(
                f"{listing(frame.columns[~values.any(axis=0)])} has no return on the rows that "
                "the other assets share. Drop it."
            )
        mean = shares @ values
        return cls._of(
            assets=frame.columns,
            mean=mean,
            deviations=values - mean,
            shares=shares,
            listings=listings,
        )._changed(_rows=Past(history), _row_labels=frame.index[kept])

    @classmethod
    def _of(
        cls, assets: pd.Index, mean: Array, deviations: Array, shares: Array, listings: Listings
    ) -> Self:
        model = object.__new__(cls)
        model._set(assets, mean, np.zeros_like(mean), of_rows(deviations, shares))
        vars(model).update(
            _listings=listings,
            _evidence=Evidence(rows=1 / (shares @ shares), shrinkage=0),
            _deviations=arguments.frozen(deviations),
            _probabilities=arguments.frozen(shares),
        )
        return model

    def _portfolio_law(self, weights: Array) -> Law:
        outcomes = self._deviations @ weights + self._location @ weights
        return Empirical.of(outcomes, self._probabilities)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._location + rng.choice(self._deviations, size, p=self._probabilities)

    def _paths(self, mixes: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """Runs of consecutive rows, whose mean length is the root of the number of rows.

        Runs end, and start, at the rates that keep each row as likely as it is in one period.
        """
        outcomes = (self._location + self._deviations) @ mixes.T
        chances = self._probabilities
        goes_on = (1 - len(chances) ** -0.5) * np.minimum(np.roll(chances, -1) / chances, 1)
        starts = chances - np.roll(chances * goes_on, 1)
        rows = rng.choice(len(chances), paths, p=chances)
        while True:
            yield outcomes[rows]
            ended = rng.uniform(size=paths) > goes_on[rows]
            rows = (rows + 1) % len(chances)
            rows[ended] = rng.choice(len(chances), ended.sum(), p=starts / starts.sum())

    def _rearranged(self, assets: pd.Index, columns: Array) -> Self:
        deviations = np.where(columns < 0, 0, self._deviations[:, columns])
        return super()._rearranged(assets, columns)._changed(_deviations=deviations)

    def _stretched(self, factor: float) -> Self:
        return super()._stretched(factor)._changed(_deviations=factor * self._deviations)

    def _document(self) -> Document:
        return super()._document() | {
            "deviations": self._deviations.tolist(),
            "probabilities": self._probabilities.tolist(),
        }

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        assets = cls._assets_in(document)
        shares = arguments.floats("probabilities", document["probabilities"])
        deviations = arguments.floats("deviations", document["deviations"])
        arguments.positive("Each probability", shares.min())
        arguments.number("The probabilities' sum", shares.sum(), 1 - 1e-9, 1 + 1e-9)
        arguments.number("Each deviation", np.abs(deviations).max())
        return cls._of(
            assets=assets,
            mean=align(document["location"], assets, "location"),
            deviations=deviations.reshape(len(shares), len(assets)),
            shares=shares,
            listings=Listings.from_document(document["listings"]),
        )

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        return [*super()._sections(), (f"{len(self._probabilities)} scenarios", None)]


def _complete_rows(frame: pd.DataFrame, wanted: Array) -> Array:
    gaps = frame.isna()[wanted]
    lost = int(gaps.any(axis=1).sum())
    counts = gaps.sum().sort_values(ascending=False)
    causes = listing((f"{asset} ({count})" for asset, count in counts[counts > 0].items()), 4)
    advice = "Drop such assets, or use AsymmetricLaplace, which fits around gaps."
    if lost and len(gaps) - lost < 3:
        raise DataError(
            f"Only {len(gaps) - lost} row(s) have a return for every asset. The most gaps are in "
            f"{causes}. {advice}"
        )
    if lost:
        message = (
            f"The history leaves out {lost} of {len(gaps)} rows, on which an asset has no return "
            f"of one period. The most gaps are in {causes}."
        )
        warn(f"{message} {advice}" if 20 * lost > len(gaps) else message)
    return frame.notna().all(axis=1).to_numpy()
