"""The asymmetric Laplace model on volatility-filtered returns."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.arguments import frozen
from alportfolio._base.display import Printable
from alportfolio._base.labels import align, align_holdings, is_labelled
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, Panel, PerAsset, Seed
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.laws.families.normal import Normal
from alportfolio.models import horizons
from alportfolio.models.base import Model, Past
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.dynamic import multi_scale
from alportfolio.models.dynamic.dynamics import Dynamics, FilterInput
from alportfolio.models.dynamic.multi_scale import MultiScale, VarianceScales
from alportfolio.models.dynamic.scales import TimeScales
from alportfolio.models.dynamic.single_scale import SingleScale, VolatilityFilter
from alportfolio.models.dynamic.yields import first_yields, yield_path
from alportfolio.models.estimation.expectation import Parameters
from alportfolio.models.estimation.preparation import check_half_life, fit_for_use, row_weights
from alportfolio.models.saving.documents import Document, Saveable, decode, encode
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.updates import later_rows
from alportfolio.models.wealth.horizon import check_the_sum, compounded_risk
from alportfolio.models.wealth.projection import USUAL_PATHS, Projection, projected
from alportfolio.models.wealth.simulation import Holding, rows_behind_the_mean
from alportfolio.panel.history import History
from alportfolio.panel.holidays import set_holidays_aside
from alportfolio.panel.time.dates import last_date

# The settings of the single recursion, which giving any one of the first three selects.
_SINGLE = {"reaction": 0.04, "persistence": 0.97, "leverage": 0.5}
_SINGLE_HALF_LIFE = 252


@dataclass(frozen=True, repr=False, eq=False)
class FilteredLaplace(Saveable):
    """Asymmetric Laplace returns whose volatilities and correlations move. Build one with `fit`.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> model = alp.FilteredLaplace.fit(returns.iloc[:-1]).update(returns.iloc[-1])
    >>> round(alp.optimize(model.forecast()).value_at_risk(0.01), 3)
    0.027
    """

    _kind = "FilteredLaplace"

    estimation: Estimation
    # The law of the residuals at the fit, which also keeps the labels and who still trades.
    _fitted: AsymmetricLaplace
    _dynamics: Dynamics
    # The current yield of each cash-like asset, and NaN for the others.
    _yields: Array
    _last_date: pd.Timestamp | None
    # The means that the user gave, by asset.
    _own_means: Mapping[Hashable, float] = field(default_factory=dict)

    @classmethod
    @hints_in_errors()
    def fit(
        cls,
        returns: Panel,
        *,
        reaction: float | None = None,
        persistence: float | None = None,
        leverage: float | None = None,
        shock_limit: float = multi_scale.SHOCK_LIMIT,
        free_location: bool = False,
        shrinkage: Intensity = "auto",
        mean_shrinkage: Intensity = "auto",
        half_life: float | str | None = "auto",
        **options: Any,
    ) -> Self:
        """Follow volatilities and correlations on three time scales each, with the EM weights.

        Give it all the history that you have. The scales follow the dates' frequency; rows
        without dates are taken as days.

        Parameters
        ----------
        reaction, persistence, leverage
            Giving any of these selects one GARCH recursion in place of the scales, and constant
            correlations. They are the weight of the last squared return in the variance (0.04),
            the share of a gap from the long-run variance that lasts to the next period (0.97),
            and how much more a loss weighs, and how much less a gain (0.5).
        shock_limit
            A return counts for at most this many current volatilities.
        free_location
            Estimate each asset's own skew.
        shrinkage
            ``"auto"`` keeps true hedges. A number from 0 to 1 pulls every correlation that far
            towards their average.
        half_life
            One half-life in rows for correlations and means, or None to weigh all rows alike.

        The other options are those of `AsymmetricLaplace.fit`, applied to the residuals.
        """
        if "rank" in options:
            raise DataError("The filtered model takes no rank. AsymmetricLaplace.fit does.")
        history = History.of(returns).screen()
        record = list[str]()
        frame = fit_for_use(history, record)
        year = history.listings.periods_per_year
        used = set_holidays_aside(frame)[0].reindex(frame.index).notna().to_numpy()
        first = first_yields(frame.to_numpy())
        yields = yield_path(frame.to_numpy(), first)
        data = FilterInput(
            history=history,
            # A holiday's zeros stay zeros, so that the fit still knows them.
            values=frame.to_numpy() - np.where(used, yields[:-1], 0),
            used=used,
            weights=row_weights(returns, frame.index, options.pop("weights", None), None),
            cash_like=~np.isnan(first),
        )
        options.update(
            free_location=free_location, shrinkage=shrinkage, mean_shrinkage=mean_shrinkage
        )
        named = zip(_SINGLE, (reaction, persistence, leverage), strict=True)
        given = {name: value for name, value in named if value is not None}
        automatic = isinstance(half_life, str) and half_life == "auto"
        life: Any = (_SINGLE_HALF_LIFE if given else None) if automatic else half_life
        one_scale = TimeScales((life,), (1,))
        check_half_life(None if automatic else life, history)
        weights = data.weights * one_scale.row_weights(len(frame))[0]
        fit: tuple[Dynamics, AsymmetricLaplace, Estimation]
        if given:
            recursion = VolatilityFilter(**_SINGLE | given, shock_limit=shock_limit)
            units.check_complement("reaction", recursion.reaction, near=0, other="a decay factor")
            fit = SingleScale.fit(data, recursion, weights, **options)
        else:
            correlation = multi_scale.CORRELATION.at_pace(year) if automatic else one_scale
            volatility = VarianceScales(
                multi_scale.VOLATILITY.at_pace(year), multi_scale.LEVERAGE, shock_limit
            )
            fit = MultiScale.fit(data, correlation, volatility, weights, **options)
        dynamics, fitted, estimation = fit
        return cls(
            estimation=replace(estimation, notes=(*record, *estimation.notes)),
            _fitted=fitted._changed(_rows=Past(history), estimation=fitted.estimation),
            _dynamics=dynamics,
            _yields=frozen(np.where(np.isnan(first), np.nan, yields[-1])),
            _last_date=last_date(frame.index),
        )

    @property
    def assets(self) -> pd.Index:
        """The assets' labels."""
        return self._fitted.assets

    @property
    def residual_model(self) -> AsymmetricLaplace:
        """The law of the next returns, divided by their volatilities."""
        return self._fitted._with(self._dynamics.residual_law(), estimation=self._fitted.estimation)

    def forecast(self, periods: int = 1) -> AsymmetricLaplace:
        """The law of one period's returns: of an average one among the next `periods`.

        Give the time for which you will hold the weights. The further ahead, the less the last
        few days count. The risks are still per period, not over the whole horizon.
        """
        periods = arguments.whole("periods", periods)
        law = self._dynamics.forecast(periods)
        law = law._replace(location=self._location_of(law, np.nan_to_num(self._yields)))
        evidence = self._dynamics.evidence(periods)
        return self._fitted._with(
            law, _evidence=evidence, _is_forecast=True, _filter=self, _past=Past()
        )

    def with_mean(self, expected_returns: PerAsset) -> Self:
        """The model with your own expected returns per period; other assets keep theirs.

        They stay as given in every forecast and path, and through `update`.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> model = alp.FilteredLaplace.fit(returns).with_mean({"KO": 0.0003})
        >>> print(model.forecast(21).mean()["KO"].round(4))
        0.0003
        """
        means = self.forecast().with_mean(expected_returns).mean()
        if is_labelled(expected_returns):
            means = means[pd.Series(expected_returns, dtype=object).index]
        return self._with_own(means)

    def update(self, returns: Panel) -> Self:
        """Move the volatilities and correlations on by one new row or several, without refitting.

        One row is a Series or mapping by asset. An asset whose prices end gets no more weight.
        """
        model = self._fitted
        later = later_rows(
            returns,
            model,
            last=self._last_date,
            means=np.nan_to_num(self._yields),
            variances=self._dynamics.long_run(),
        )
        dynamics, yields = deque(self._ahead(later), maxlen=1)[0]
        listings = model._listings.after(later.returns)
        return replace(
            self,
            _fitted=model._changed(_listings=listings, estimation=model.estimation),
            _dynamics=dynamics,
            _yields=frozen(np.where(np.isnan(self._yields), np.nan, yields)),
            _last_date=last_date(later.returns.index),
        )

    def gaussian(self) -> FilteredGaussian:
        """The same volatilities and correlations under a normal law, as a baseline for the tails.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> round(alp.optimize(alp.FilteredLaplace.fit(returns).gaussian().forecast()).kurtosis())
        3
        """
        return FilteredGaussian(self)

    def horizon_risk(
        self,
        weights: PerAsset,
        steps: int,
        alpha: float = 0.05,
        *,
        by_asset: bool = False,
        compound: bool = False,
        paths: int = 50_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Simulated risk of the summed return of constant `weights`, over 1 to `steps` periods.

        Each path's volatilities respond to its own returns, the market's fastest, so losses cluster
        and correlations rise in a fall. With `by_asset`, the rows are the assets' contributions
        after all the steps. With `compound`, the figures are of the change in wealth.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> table = alp.FilteredLaplace.fit(returns).horizon_risk({"KO": 1}, 10, 0.025, seed=0)
        >>> print(table["expected_shortfall"][10].round(2))
        0.1
        """
        aligned = self._aligned(weights)
        model = self.forecast()
        options: dict[str, Any] = {"steps": steps, "alpha": alpha, "paths": paths, "seed": seed}
        if compound:
            holding = Holding(model=model, weights=aligned, are_logs=model._listings.are_logs)
            return compounded_risk(holding, by_asset=by_asset, **options)
        held = pd.Series(aligned, self.assets)
        table = horizons.simulated_risk(self._paths, held, by_asset=by_asset, **options)
        check_the_sum(model, aligned, table.sum() if by_asset else table.iloc[-1], steps)
        return table

    def project(
        self,
        weights: PerAsset,
        periods: int,
        *,
        rebalance: int | None = 1,
        flows: float | Iterable[float] = 0,
        mean_uncertainty: bool | float = False,
        log: bool | None = None,
        paths: int = USUAL_PATHS,
        seed: Seed = None,
    ) -> Projection:
        """As `Portfolio.project`, from today's volatilities, which then follow each path.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> month = alp.FilteredLaplace.fit(returns).project({"KO": 1}, 21, seed=0)
        >>> round(month.value_at_risk(0.05), 1)
        0.1
        """
        model = self.forecast()
        holding = Holding(
            model=model,
            weights=self._aligned(weights),
            rebalance=rebalance,
            mean_rows=rows_behind_the_mean(model, mean_uncertainty),
            are_logs=model._listings.are_logs if log is None else log,
        )
        return projected(holding, periods, flows, paths, seed)

    if not TYPE_CHECKING:  # A type checker would then allow any attribute.

        def __getattr__(self, name: str) -> Any:
            hint = " It changes every day, so use that of its forecast()."
            is_of_a_law = not name.startswith("_") and hasattr(Model, name)
            raise AttributeError(f"A FilteredLaplace has no {name}.{hint * is_of_a_law}")

    def _aligned(self, weights: PerAsset) -> Array:
        aligned = align_holdings(weights, self.assets, "weights")
        units.check_weights("the weights", aligned, money=True)
        return aligned

    def _with_own(self, means: pd.Series) -> Self:
        # A forecast may have gained a cash asset.
        known = means[means.index.isin(self.assets)]
        return replace(self, _own_means={**self._own_means, **known.to_dict()})

    def _location_of(self, law: Parameters, yields: Array) -> Array:
        """With the yields of cash-like assets, and the user's own means."""
        if not self._own_means:
            return law.location + yields
        mean = law.location + law.asymmetry + yields
        return align(self._own_means, self.assets, "own means", default=mean) - law.asymmetry

    def _deviations(self, assets: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        # A fitted mean may move along a path, but the user's own stays as it was given.
        is_own = np.array([asset in self._own_means for asset in self.assets[assets]], dtype=bool)
        first = next(self._dynamics.means(assets))
        steps = self._dynamics.simulate(assets, paths, rng)
        for returns, means in zip(steps, self._dynamics.means(assets), strict=True):
            yield returns - np.where(is_own, means, first)

    def _paths(self, assets: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        means = self.forecast().mean().to_numpy()[assets]
        return (step + means for step in self._deviations(assets, paths, rng))

    def _document(self) -> Document:
        own = [self._own_means.get(asset) for asset in self.assets]
        return {
            "residual_model": encode(self._fitted),
            **self._dynamics.document(),
            "next_yield": [None if np.isnan(y) else y for y in self._yields.tolist()],
            "last_date": self._last_date.isoformat() if self._last_date else None,
        } | ({"own_means": own} if self._own_means else {})

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        fitted = decode(document["residual_model"])
        if not isinstance(fitted, AsymmetricLaplace) or estimation is None:
            raise DataError("its residual model or estimation record is missing.")
        kind = MultiScale if "multi_scale" in document else SingleScale
        given = document.get("next_yield", np.full(len(fitted.assets), np.nan))
        yields = frozen(arguments.floats("next_yield", given).reshape(len(fitted.assets)))
        own = document.get("own_means", [None] * len(fitted.assets))
        last: Any = pd.Timestamp(document["last_date"]) if document["last_date"] else None
        return cls(
            estimation=estimation,
            _fitted=fitted,
            _dynamics=kind.from_document(document, fitted),
            _yields=yields,
            _last_date=last,
            _own_means={
                asset: arguments.number("Each own mean", mean)
                for asset, mean in zip(fitted.assets, own, strict=True)
                if mean is not None
            },
        )

    def _ahead(self, later: History) -> Iterator[tuple[Dynamics, Array]]:
        """The state and the yields before each later row, and after the last."""
        values = self._fitted._columns(later.one_period([]))
        yields = yield_path(values, self._yields)
        states = chain([self._dynamics], self._dynamics.steps(values - yields[:-1]))
        return zip(states, yields, strict=True)

    def _laws_ahead(self, holdings: pd.DataFrame, returns: History) -> list[Law]:
        laws = []
        shape = self._fitted._shape
        for w, (state, yields) in zip(
            self._fitted._columns(holdings), self._ahead(returns), strict=False
        ):
            law = state.forecast(1)
            location = self._location_of(law, yields)
            laws.append(shape.law(w @ location, w @ law.asymmetry, (w @ law.scale @ w) ** 0.5))
        return laws

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        variances = {"next": self.forecast()._variances(), "long_run": self._dynamics.long_run()}
        title = f"Filtered Laplace model of {len(self.assets)} assets: volatility per period"
        return [(title, pd.DataFrame(variances, self.assets) ** 0.5), *self.estimation._sections()]


@dataclass(frozen=True, repr=False, eq=False)
class FilteredGaussian(Printable):
    """A `laplace` model's forecasts, each as the Gaussian with the same mean and covariance.

    It serves wherever a `fit` may give a `FilteredLaplace`. To keep it, save its `laplace`.
    """

    laplace: FilteredLaplace

    @property
    def assets(self) -> pd.Index:
        """The assets' labels."""
        return self.laplace.assets

    def forecast(self, periods: int = 1) -> Model:
        """As `FilteredLaplace.forecast`."""
        return self.laplace.forecast(periods).gaussian()

    def update(self, returns: Panel) -> FilteredGaussian:
        """As `FilteredLaplace.update`."""
        return FilteredGaussian(self.laplace.update(returns))

    def _laws_ahead(self, holdings: pd.DataFrame, returns: History) -> list[Law]:
        laws = self.laplace._laws_ahead(holdings, returns)
        return [Normal(loc=law.mean(), scale=law.std()) for law in laws]

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        return [("Gaussian forecasts from the model below", None), *self.laplace._sections()]
