"""Our fit as a skfolio prior, and our optimiser as a skfolio optimiser."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled, listing, suggestion, when, without_cash
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.allocation.mandate.constraints import Constraint, Turnover, as_mandate
from alportfolio.allocation.mandate.objectives import MinRisk, Objective
from alportfolio.allocation.mandate.parts import dated_inputs
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.decision.strategy import Strategy
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import ended
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.student import MultivariateT
from alportfolio.panel import marks
from alportfolio.panel.history import History

try:
    from skfolio.optimization import BaseOptimization
    from skfolio.prior import BasePrior, ReturnDistribution
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("This adapter needs skfolio: install the 'skfolio' extra.") from error

_MODELS = {
    "laplace": AsymmetricLaplace,
    "gaussian": Gaussian,
    "student": MultivariateT,
    "mixture": LaplaceMixture,
    "filtered": FilteredLaplace,
    "historical": Historical,
}


class AsymmetricLaplacePrior(BasePrior):
    """Gives skfolio the fitted mean and covariance, and `scenarios` draws from the fitted law.

    skfolio computes CVaR and its like from the scenarios. With ``scenarios=None`` it gets the
    history's complete rows instead, as its drawdown measures and tracking error need.
    The other options are those of `AsymmetricLaplace.fit`; the fit itself is `model_`.

    An asset whose prices have ended is NaN in all three, with a warning. That is how skfolio marks
    an asset that cannot be bought. Its missing returns cost the history no rows.
    """

    def __init__(
        self,
        *,
        free_location: bool = False,
        shrinkage: Intensity = None,
        half_life: float | None = None,
        scenarios: int | None = 10_000,
        seed: int | None = 0,
    ) -> None:
        self.free_location = free_location
        self.shrinkage = shrinkage
        self.half_life = half_life
        self.scenarios = scenarios
        self.seed = seed

    def fit(self, X: Panel, y: Any = None, **fit_params: Any) -> Self:
        """Fit to the returns X. A target `y` needs the history's rows, in place of draws."""
        # skfolio pairs these rows with its own.
        returns = History.of(X, sort=False).table()
        model = AsymmetricLaplace.fit(
            returns,
            free_location=self.free_location,
            shrinkage=self.shrinkage,
            half_life=self.half_life,
        )
        reasons = ended(model)
        trading = ~returns.columns.isin(list(reasons))
        outcomes = self._outcomes(model, returns, trading, paired=y is not None)
        if reasons:
            names = listing(f"{asset} ({why})" for asset, why in reasons.items())
            warn(f"Prices have ended for {names}. skfolio gives such an asset no weight.")
        self.model_ = model
        self.n_features_in_ = returns.shape[1]
        if returns.columns.inferred_type == "string":
            self.feature_names_in_ = returns.columns.to_numpy(dtype=object)
        self.return_distribution_ = ReturnDistribution(
            mu=np.where(trading, model.mean(), np.nan),
            covariance=np.where(np.outer(trading, trading), model.cov(), np.nan),
            returns=np.where(trading, outcomes, np.nan),
        )
        return self

    def _outcomes(
        self, model: AsymmetricLaplace, returns: pd.DataFrame, trading: Array, *, paired: bool
    ) -> pd.DataFrame:
        """Scenarios by assets, with no gap in the `trading` columns."""
        if self.scenarios is not None and not paired:
            size = arguments.whole("scenarios", self.scenarios, 1, arguments.MOST_DRAWS)
            arguments.require_drawable(scenarios=size, assets=len(trading))
            draws = model.sample(size, seed=self.seed)
            return draws + (model.mean() - draws.mean())  # Sampling noise would swamp daily means.
        complete = returns.loc[:, trading].notna().all(axis=1).to_numpy()
        if paired and not complete.all():
            raise DataError(
                "skfolio pairs y with the history row by row, as with scenarios=None, so the "
                "returns must have no gaps. Drop those rows from both."
            )
        if self.scenarios is not None:
            warn(
                "skfolio pairs y with the prior's returns row by row, so it gets the history in "
                "place of draws from the fitted law. Give scenarios=None to accept that."
            )
        return returns.loc[complete]


class LaplaceOptimization(BaseOptimization):
    """A model and a mandate as a skfolio optimiser, for scikit-learn's searches and pipelines.

    It decides as a `Strategy` does on the last row of X. Gaps are allowed, and an asset that has
    ended or is too young gets no weight, with a warning.

    Parameters
    ----------
    objective, constraints
        As for `optimize`; by default the least 5% ES, long-only and fully invested.
    model
        "laplace", "gaussian", "student", "mixture", "filtered" or "historical"; or a model class,
        or a function from returns to a model.
    half_life, shrinkage
        Options of the model's fit; the half-life is in rows. None leaves the model's own default.
    fit_options
        Its other options, such as ``{"regimes": 3}``.
    periods, cash, ridge, min_history
        As for `Strategy`. The rate on cash is per period.
    inertia, max_turnover
        As for `Strategy`, and measured from `previous_weights`. The turnover is the whole book's.
    all_assets
        The names that the mandate may use, if an earlier step of a pipeline drops some of them.
    portfolio_params, fallback, previous_weights, raise_on_failure
        As for every skfolio optimiser.

    Attributes
    ----------
    weights_
        An array with a weight for each column of X. What they leave is cash.
    portfolio_
        The `Portfolio`, with its model and risks. It is None after a failed fit.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> estimator = LaplaceOptimization(alp.MinRisk(alp.ES(0.01)), [alp.Bounds(upper=0.6)])
    >>> estimator.fit(returns).weights_.round(1).tolist()
    [0.2, 0.6, 0.2]
    """

    def __init__(
        self,
        objective: Objective | None = None,
        constraints: Iterable[Constraint] = (),
        *,
        model: str | Callable[..., Any] = "laplace",
        half_life: float | None = None,
        shrinkage: Intensity = None,
        fit_options: Mapping[str, object] | None = None,
        periods: float = 21,
        cash: float | None = None,
        ridge: float = 0.0,
        min_history: int | None = None,
        inertia: float | None = None,
        max_turnover: float | None = None,
        all_assets: Iterable[Hashable] | None = None,
        portfolio_params: dict[str, object] | None = None,
        fallback: object = None,
        previous_weights: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.objective = objective
        self.constraints = constraints
        self.model = model
        self.half_life = half_life
        self.shrinkage = shrinkage
        self.fit_options = fit_options
        self.periods = periods
        self.cash = cash
        self.ridge = ridge
        self.min_history = min_history
        self.inertia = inertia
        self.max_turnover = max_turnover
        self.all_assets = all_assets

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def needs_previous_weights(self) -> bool:
        """Whether skfolio must pass each fold the weights of the one before."""
        limits_trades = any(isinstance(limit, Turnover) for limit in as_mandate(self.constraints))
        return bool(self.inertia or limits_trades or super().needs_previous_weights)

    def fit(self, X: Panel, y: Any = None) -> Self:
        """Choose weights from the returns X, which are fractions. `y` is not used."""
        self.portfolio_: Portfolio | None = None
        self._inputs_as_of = None
        strategy = Strategy(
            MinRisk() if self.objective is None else self.objective,
            self.constraints,
            fit=self._fitting(),
            periods=self.periods,
            inertia=self.inertia,
            max_turnover=self.max_turnover,
            cash=self.cash,
            ridge=self.ridge,
            min_history=self.min_history,
        )
        history = History.of(X)
        returns = history.table()
        validate_data(self, X if isinstance(X, np.ndarray) else returns, skip_check_array=True)
        holdings = self._holdings(history.assets)
        named = [*(() if self.all_assets is None else self.all_assets), *(holdings or ())]
        # An asset that a pipeline has dropped is one without returns: known, but not on offer.
        every = history.assets.union(pd.Index(named).unique(), sort=False)
        best = strategy(returns.reindex(columns=every) if named else returns, holdings)
        self.weights_ = best.weights.reindex(history.assets, fill_value=0.0).to_numpy(copy=True)
        self.portfolio_ = best
        if dated_inputs(strategy):
            self._inputs_as_of = returns.index[-1]
        return self

    def predict(self, X: Any) -> Any:
        """skfolio's portfolio of these weights over X. Cash that earns is one more asset in it."""
        self._warn_of_later_inputs(X)
        best = getattr(self, "portfolio_", None)
        cash = None if best is None else marks.cash_in(best.weights)
        if cash is None or not cash.rate:
            return super().predict(X)
        if isinstance(X, ReturnDistribution):
            raise DataError("With a rate on cash, predict needs a table of returns.")
        validate_data(self, X, reset=False, skip_check_array=True)
        # skfolio pays nothing on what the weights leave, and lends for nothing.
        wider = copy.copy(self)
        wider.weights_ = np.append(self.weights_, 1 - self.weights_.sum())
        wider.n_features_in_ += 1
        options = {"risk_free_rate": cash.rate, "previous_weights": self.previous_weights}
        options |= self.portfolio_params or {}
        for name in ("previous_weights", "transaction_costs", "management_fees"):
            given = options.get(name)
            if (
                given is not None
                and not is_labelled(given)
                and np.size(given) <= len(self.weights_)
            ):
                options[name] = np.append(np.broadcast_to(given, self.weights_.shape), 0)
        wider.portfolio_params = options
        if not hasattr(self, "feature_names_in_"):
            table = np.column_stack([X, np.full(len(X), cash.rate)])
            return BaseOptimization.predict(wider, table)
        wider.feature_names_in_ = np.append(self.feature_names_in_, cash.name)
        named = pd.DataFrame(np.asarray(X), getattr(X, "index", None), self.feature_names_in_)
        return BaseOptimization.predict(wider, named.assign(**{cash.name: cash.rate}))

    def _warn_of_later_inputs(self, X: Any) -> None:
        as_of = getattr(self, "_inputs_as_of", None)
        if as_of is not None and isinstance(X, pd.DataFrame) and len(X) and X.index[0] <= as_of:
            warn(
                f"The weights use the inputs of {when(as_of)}, so on rows from {when(X.index[0])} "
                "they look ahead. With inputs by date, test on later rows, as WalkForward does."
            )

    def _fitting(self) -> Callable[[pd.DataFrame], Any]:
        model: Any = self.model
        if isinstance(model, str):
            if model not in _MODELS:
                raise DataError(f"Unknown model {model!r}. {suggestion(model, _MODELS)}")
            model = _MODELS[model]
        if isinstance(model, Model | FilteredLaplace) or not callable(model):
            raise DataError(
                "model is fitted afresh on each fold, so it must be a name such as 'laplace', a "
                f"model class, or a function of the returns; got a {type(model).__name__}."
            )
        fit = getattr(model, "fit", model) if isinstance(model, type) else model
        tuned = {"half_life": self.half_life, "shrinkage": self.shrinkage}
        options = dict(self.fit_options or {})
        options |= {name: value for name, value in tuned.items() if value is not None}
        try:
            inspect.signature(fit).bind_partial(None, **options)
        except TypeError as error:
            name = getattr(fit, "__qualname__", "The model's fit")
            raise DataError(f"{name} does not take these options: {error}.") from None
        return partial(fit, **options)

    def _holdings(self, assets: pd.Index) -> dict[Hashable, float] | None:
        """Without cash, which the weights of an earlier `predict` may have as their last."""
        given = self.previous_weights
        if given is None:
            return None
        if is_labelled(given):
            weights = without_cash(given, assets)
            return {asset: weight for asset, weight in weights.items() if weight != 0}
        if self.cash is not None and np.shape(given) == (len(assets) + 1,):
            given = given[:-1]
        return dict(zip(assets, align(given, assets, "previous_weights", scalar=True), strict=True))
