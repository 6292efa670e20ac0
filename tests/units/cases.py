"""Every public argument that has a unit, with a right value and its usual slips."""

import io
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import alportfolio as alp

ROOT = 252**0.5
ASSETS = ["JPM", "KO", "PG", "XOM"]
PRICES = alp.load_sample("stocks")[ASSETS].iloc[-301:]
DAILY = alp.to_returns(PRICES)
PERCENT = 100 * DAILY
MIXED = DAILY.assign(KO=100 * DAILY["KO"])
EQUAL = dict.fromkeys(ASSETS, 0.25)
IN_PERCENT = dict.fromkeys(ASSETS, 25)
COV = DAILY.cov()
MODEL = alp.AsymmetricLaplace.fit(DAILY)
FREE = alp.AsymmetricLaplace([1e-3, -1e-3, 1e-3, -1e-3], COV).with_mean(MODEL.mean())
OF_PERCENT = alp.Gaussian.fit(PERCENT)
HISTORY = alp.Historical.fit(DAILY)
BOOK = alp.Portfolio(MODEL, EQUAL)
PAST = alp.Portfolio(HISTORY, EQUAL)
SHORTS = alp.Bounds(lower=None)


class Case(NamedTuple):
    """Each slip maps to words that its warning or its error must have."""

    call: Callable[[Any], Any]
    right: Any
    slips: list[tuple[Any, str]]


CASES: dict[str, list[Case]] = {}


def case(names, call, right, *slips):
    for name in names.split():
        CASES.setdefault(name, []).append(Case(call, right, list(slips)))


def under(*constraints, model=MODEL):
    return alp.optimize(model, alp.MaxReturn(), constraints)


def walk(strategy=lambda past: EQUAL, **options):
    return alp.walk_forward(DAILY, strategy, window=100, rebalance=100, progress=False, **options)


def today(**options):
    return alp.Strategy(fit=alp.Gaussian.fit, **options)(DAILY, EQUAL)


walked = cache(walk)
filtered = cache(lambda: alp.FilteredLaplace.fit(DAILY))
garch = cache(lambda: alp.Garch().fit(DAILY["KO"]))
normal = cache(lambda: alp.laws.Normal.fit(DAILY["KO"]))
frontier = cache(lambda: alp.efficient_frontier(MODEL, points=2))
shapes = cache(lambda: alp.shape_frontier(MODEL, alp.MaxSkewness(), points=2))
forecasts = cache(lambda: walked().risk_forecasts(0.05, fit=alp.Gaussian.fit, progress=False))
errors = cache(lambda: alp.standard_errors(alp.Gaussian.fit(DAILY), DAILY, seed=0, samples=20))

# Limits on risk.
VOLATILITY = 0.2 / ROOT, (0.2, "annual.*give 0.0126"), (20, "annual and in percent.*give 0.0126")
case("RiskLimit.limit", lambda x: under(alp.RiskLimit(alp.Volatility(), x)), *VOLATILITY)
case(
    "RiskLimit.limit", lambda x: under(alp.RiskLimit(alp.ES(), x)), 0.03, (3, "percent.*give 0.03")
)
case("RiskLimit.limit", lambda x: under(alp.RiskLimit(alp.VaR(), x)), 0.02, (0.2, "annual"))
case(
    "RiskLimit.limit",
    lambda x: under(alp.RiskLimit(alp.ES(), x), model=OF_PERCENT.with_cash()),
    3,
    (0.03, "a fraction.*give 3"),
)
case(
    "RiskLimit.limit",
    lambda x: under(alp.RiskLimit(alp.WorstDrawdown(), x), model=HISTORY),
    0.2,
    (20, "percent.*give 0.2"),
)
case(
    "TrackingError.limit",
    lambda x: under(alp.TrackingError(EQUAL, x)),
    0.03 / ROOT,
    (0.03, "annual.*give 0.00189"),
    (3, "annual and in percent"),
)

# Means and rates.
MEAN = 0.25 / 252, (0.25, "annual.*give 0.000992"), (25, "annual and in percent")
RATE = 0.04 / 252, (0.04, "annual.*give 0.000159"), (4, "annual and in percent")
for kind in (alp.MinRisk, alp.MaxSkewness, alp.MinKurtosis, alp.MaxKurtosis):
    case(
        f"{kind.__name__}.target_return",
        lambda x, kind=kind: alp.optimize(FREE, kind(target_return=x)),
        *MEAN,
    )
case("MinReturn.value", lambda x: under(alp.MinReturn(x)), *MEAN)
case("efficient_frontier.targets", lambda x: alp.efficient_frontier(MODEL, targets=[x]), *MEAN)
case("Model.with_mean.expected_returns", lambda x: MODEL.with_mean({"KO": x}), *MEAN)
case("View.value", lambda x: alp.black_litterman(MODEL, alp.View("KO", x)), *MEAN)
case("MaxRatio.risk_free", lambda x: alp.optimize(MODEL, alp.MaxRatio(risk_free=x)), *RATE)
case("Model.with_cash.rate", MODEL.with_cash, *RATE)
case("Portfolio.summary.risk_free", lambda x: BOOK.summary(risk_free=x), *RATE)
case("WalkForward.summary.risk_free", lambda x: walked().summary(risk_free=x), *RATE)
case("Strategy.cash", lambda x: today(cash=x), *RATE)
case("compare.cash", lambda x: alp.compare(DAILY, cash=x), *RATE)
case("walk_forward.cash", lambda x: walk(cash=x), *RATE)
equilibrium = partial(alp.black_litterman, views=[], market_weights=EQUAL)
case("black_litterman.risk_free", lambda x: equilibrium(MODEL, risk_free=x), *RATE)

# Hand-built models.
for names, build in {
    "Gaussian.location Gaussian.scale": alp.Gaussian,
    "AsymmetricLaplace.asymmetry AsymmetricLaplace.scale": alp.AsymmetricLaplace,
    "AsymmetricLaplace.location": lambda mean, cov: alp.AsymmetricLaplace(0, cov, mean),
    "Gaussian.from_moments.mean Gaussian.from_moments.cov": alp.Gaussian.from_moments,
    "AsymmetricLaplace.from_moments.mean AsymmetricLaplace.from_moments.cov": (
        alp.AsymmetricLaplace.from_moments
    ),
    "MultivariateT.mean MultivariateT.cov": partial(alp.MultivariateT, df=5),
}.items():
    daily = (0.1 / 252, "daily, beside an annual covariance.*give 0.1")
    case(names, partial(lambda b, x: b(x, 252 * COV), build), 0.1, daily, (10, "percent"))
    case(names, partial(lambda b, x: b(x, COV), build), 0.1 / 252, (0.1, "annual"))


def of_factors(kind, factor_cov=1e-4, specific_variance=2e-4, mean=0):
    return kind.from_factors(np.ones((4, 1)), factor_cov, specific_variance, mean=mean)


for kind in (alp.Gaussian, alp.AsymmetricLaplace):
    for name, values in {
        "mean": (0.1 / 252, (0.1, "annual")),
        "factor_cov": (1e-4, (252e-4, "annual factor_cov"), (1.0, "squared percent")),
        "specific_variance": (2e-4, (0.0504, "annual"), (0.014, "volatility"), (2.0, "percent")),
    }.items():
        call = partial(lambda k, n, x: of_factors(k, **{n: x}), kind, name)
        case(f"{kind.__name__}.from_factors.{name}", call, *values)

# Weights, and limits on them.
CAP = 0.4, (40, "percent.*give 0.4")
FLOOR = 0.05, (5, "percent.*give 0.05")
case("Bounds.upper", lambda x: under(alp.Bounds(upper=x)), *CAP)
case("Bounds.upper", lambda x: under(alp.Bounds(upper={"KO": x, "PG": None})), 0.02, (2, "KO 2"))
case("Bounds.lower", lambda x: under(alp.Bounds(lower=x)), *FLOOR)
case("Bounds.lower", lambda x: under(alp.Bounds(lower=-x)), 0.05, (5, "give -0.05"))
case("Group.upper", lambda x: under(alp.Group(["KO", "PG"], upper=x)), *CAP)
case("Group.lower", lambda x: under(alp.Group(["KO", "PG"], lower=x)), *FLOOR)
SECTORS = dict(zip(ASSETS, ["Banks", "Food", "Food", "Oil"], strict=True))
case("Group.each.upper", lambda x: under(*alp.Group.each(SECTORS, upper=x)), *CAP)
case("Group.each.lower", lambda x: under(*alp.Group.each(SECTORS, lower=x)), *FLOOR)
BETAS = [1.2, 0.3, 0.4, 0.9]
case("Exposure.upper", lambda x: under(alp.Exposure(BETAS, upper=x)), *CAP)
case("Exposure.lower", lambda x: under(alp.Exposure(BETAS, lower=x)), *CAP)
case("Budget.total", lambda x: under(alp.Budget(x)), 0.95, (95, "give 0.95"))
case("Leverage.limit", lambda x: under(SHORTS, alp.Leverage(x)), 1.6, (160, "give 1.6"))
case("Turnover.limit", lambda x: under(alp.Turnover(EQUAL, x)), *FLOOR)
case("Strategy.max_turnover", lambda x: today(max_turnover=x), *FLOOR)
WEIGHTS = EQUAL, (IN_PERCENT, "percent|must be fractions")
NEUTRAL = {"KO": 0.5, "PG": -0.5}, ({"KO": 50, "PG": -50}, "percent")
case("Portfolio.weights", partial(alp.Portfolio, MODEL), *WEIGHTS)
case("Portfolio.weights", partial(alp.Portfolio, MODEL), *NEUTRAL)
case("Portfolio.traded.changes", lambda x: BOOK.traded({"KO": x}), 0.02, (2, "percent.*give 0.02"))
case("Model.law.weights", MODEL.law, *WEIGHTS)
case("Turnover.current", lambda x: under(alp.Turnover(x, 0.2)), *WEIGHTS)
case("TrackingError.benchmark", lambda x: under(alp.TrackingError(x, 0.002)), *WEIGHTS)
case("Active.benchmark", lambda x: BOOK.risk(alp.Active(x)), *WEIGHTS)
case("ActiveBounds.benchmark", lambda x: under(alp.ActiveBounds(x, upper=0.1)), *WEIGHTS)
case("ActiveBounds.upper", lambda x: under(alp.ActiveBounds(EQUAL, upper=x)), *FLOOR)
case("ActiveBounds.lower", lambda x: under(alp.ActiveBounds(EQUAL, -x)), 0.01, (1, "give -0.01"))
case(
    "ActiveGroup.benchmark ActiveGroup.each.benchmark",
    lambda x: under(*alp.ActiveGroup.each(x, SECTORS, upper=0.1)),
    *WEIGHTS,
)
case(
    "ActiveGroup.upper ActiveGroup.each.upper",
    lambda x: under(*alp.ActiveGroup.each(EQUAL, SECTORS, upper=x)),
    *FLOOR,
)
case(
    "ActiveGroup.lower ActiveGroup.each.lower",
    lambda x: under(alp.ActiveGroup(EQUAL, "KO", x)),
    *FLOOR,
)
case("Exposure.benchmark", lambda x: under(alp.Exposure(BETAS, upper=0.1, benchmark=x)), *WEIGHTS)
case("MinPosition.size", lambda x: under(alp.MinPosition(x)), *FLOOR)
case("Portfolio.active_share.benchmark", BOOK.active_share, *WEIGHTS)
case("WalkForward.active_share.benchmark", lambda x: walked().active_share(x), *WEIGHTS)
case("WalkForward.brinson.benchmark", lambda x: walked().brinson(x, SECTORS), *WEIGHTS)
case("Inertia.current", lambda x: alp.optimize(MODEL, inertia=alp.Inertia(x)), *WEIGHTS)
case("Strategy.__call__.holdings", partial(alp.Strategy(fit=alp.Gaussian.fit), DAILY), *WEIGHTS)
case("walk_forward.strategy", lambda x: walk(lambda past: x), *WEIGHTS)
case("WalkForward.summary.benchmark", lambda x: walked().summary(benchmark=x), *WEIGHTS)
case("plot.wealth.benchmark", lambda x: alp.plot.wealth(walked(), benchmark=x), *WEIGHTS)
case(
    "plot.yearly_returns.benchmark",
    lambda x: alp.plot.yearly_returns(walked(), benchmark=x),
    *WEIGHTS,
)
case("View.assets", lambda x: alp.black_litterman(MODEL, alp.View(x, 1e-4)), *WEIGHTS)
case("View.over", lambda x: alp.black_litterman(MODEL, alp.View("KO", 0, over=x)), *WEIGHTS)
case(
    "FilteredLaplace.horizon_risk.weights",
    lambda x: filtered().horizon_risk(x, 1, paths=99, seed=0),
    *WEIGHTS,
)
page = partial(alp.report, PRICES, "page.html", model="gaussian")
case("report.holdings", lambda x: page(holdings=x, backtest=False), *WEIGHTS)
case("report.benchmark", lambda x: page(benchmark=x), *WEIGHTS)

# Costs, and money.
COST = 0.001, (10, "basis points.*give 0.001"), (0.1, "percent.*give 0.001")


def costly(model=MODEL, current=EQUAL, rate=0.001, periods=21):
    return alp.optimize(model, costs=alp.TradingCosts(current, rate, periods=periods))


case("TradingCosts.current", lambda x: costly(current=x), *WEIGHTS)
case("TradingCosts.rate", lambda x: costly(rate=x), *COST)
case(
    "TradingCosts.rate",
    lambda x: costly(OF_PERCENT, rate=x),
    0.1,
    (0.001, "give 0.1"),
    (10, "basis"),
)
case("Strategy.cost", lambda x: today(cost=x), *COST)
case("walk_forward.cost", lambda x: walk(cost=x), *COST)
case("Portfolio.orders.fee", lambda x: BOOK.orders(PRICES, 1e6, fee=x), *COST)
case(
    "Portfolio.orders.min_trade",
    lambda x: BOOK.orders(PRICES, 1e6, min_trade=x),
    5000,
    (0.005, "5000|5e.03"),
)
VOLUMES = dict.fromkeys(ASSETS, 1e9)
real = partial(alp.Costs, impact=1, volumes=VOLUMES, value=1e8)
capped = partial(alp.VolumeLimit, share=0.05, volumes=VOLUMES, value=1e8, current=EQUAL)
sizes = partial(alp.capacity, DAILY, EQUAL, window=100, rebalance=100, cost=real(), progress=False)
ACCOUNT = 1e8, (100, "in millions")
TRADED = VOLUMES, (dict.fromkeys(ASSETS, 1e3), "volumes in millions")
FEE = 0.02 / 252, (0.02, "annual")
for use in (lambda c: costly(rate=c), lambda c: today(cost=c), lambda c: walk(cost=c)):
    case("Costs.spread", lambda x, use=use: use(real(spread=x)), *COST)
    case("Costs.borrow", lambda x, use=use: use(real(borrow=x)), *FEE)
    case("Costs.financing", lambda x, use=use: use(real(financing=x)), *FEE)
    case("Costs.volatilities", lambda x, use=use: use(real(volatilities=x)), 0.02, (0.3, "annual"))
case("Costs.borrow", lambda x: walk(cost=real(borrow=pd.Series(x, DAILY.index))), *FEE)
case("Costs.impact", lambda x: real(impact=x), 1, (100, "percent.*give 1"))
case("Costs.value", lambda x: real(value=x), *ACCOUNT)
case("Costs.volumes", lambda x: real(volumes=x), *TRADED)
case("VolumeLimit.share", lambda x: under(capped(share=x)), 0.05, (5, "percent.*give 0.05"))
case("VolumeLimit.value", lambda x: capped(value=x), *ACCOUNT)
case("VolumeLimit.volumes", lambda x: capped(volumes=x), *TRADED)
case("VolumeLimit.current", lambda x: under(capped(current=x)), *WEIGHTS)
case("NoSales.current", lambda x: under(alp.NoSales(x)), *WEIGHTS)
case("capacity.benchmark", lambda x: sizes([1e8], benchmark=x), *WEIGHTS)
case("capacity.strategy", lambda x: alp.capacity(DAILY, x, [1e8], **sizes.keywords), *WEIGHTS)
case("capacity.risk_free", lambda x: sizes([1e8], risk_free=x), *RATE)
case("capacity.values", lambda x: sizes([x]), *ACCOUNT)
case("walk_forward.cash", lambda x: walk(cash=pd.Series(x, DAILY.index)), *RATE)
HOLDING = 21, (1 / 12, "in years.*give 21")
case("TradingCosts.periods", lambda x: costly(periods=x), *HOLDING)
case("Strategy.periods", lambda x: today(periods=x), *HOLDING)

# Preferences and shocks.
AVERSION = 0.03, (3, "fractions.*give 0.03")
case("MaxUtility.risk_aversion", lambda x: alp.optimize(OF_PERCENT, alp.MaxUtility(x)), *AVERSION)
case("black_litterman.risk_aversion", lambda x: equilibrium(OF_PERCENT, risk_aversion=x), *AVERSION)
case("black_litterman.tau", lambda x: equilibrium(MODEL, tau=x), *FLOOR)
RIDGE = 0.04 / 252, (0.04, "annual")
case("optimize.ridge", lambda x: alp.optimize(MODEL, ridge=x), *RIDGE)
case("efficient_frontier.ridge", lambda x: alp.efficient_frontier(MODEL, points=1, ridge=x), *RIDGE)
case("compare.ridge", lambda x: alp.compare(DAILY, ridge=x), *RIDGE)
case("Strategy.ridge", lambda x: today(ridge=x), *RIDGE)
case(
    "Portfolio.stress.shocks",
    lambda x: BOOK.stress({"KO": x}),
    -0.1,
    (-10, "give -0.1"),
    (-1, "give -0.01"),
)
case(
    "Portfolio.stress.shocks",
    lambda x: alp.Portfolio(OF_PERCENT, EQUAL).stress({"KO": x}),
    -10,
    (-0.1, "give -10"),
)

# Fits.
HALF_LIFE = 63, (0.94, "decay factor.*give 11.2"), (0.06, "newest row.*give 11.2"), (2, "give 504")
SHARE = 0.2, (20, "between")
FITS = {
    f"{kind.__name__}.fit": kind.fit
    for kind in (
        alp.Gaussian,
        alp.AsymmetricLaplace,
        alp.MultivariateT,
        alp.LaplaceMixture,
        alp.FilteredLaplace,
        alp.Historical,
    )
}
FITS["location_test"] = partial(alp.location_test, samples=19, seed=0)
for name, fit in FITS.items():
    case(f"{name}.half_life", lambda x, fit=fit: fit(DAILY, half_life=x), *HALF_LIFE)
    case(f"{name}.returns", fit, DAILY, (MIXED, "KO seem to be in percent"))
    for option in {"Historical.fit": [], "location_test": ["shrinkage"]}.get(
        name, ["shrinkage", "mean_shrinkage"]
    ):
        case(f"{name}.{option}", lambda x, fit=fit, o=option: fit(DAILY, **{o: x}), *SHARE)
TABLE = DAILY, (MIXED, "KO seem to be in percent")
case("compare.returns", alp.compare, *TABLE)
case("compare_models.returns", alp.compare_models, *TABLE)
case("Strategy.__call__.returns", alp.Strategy(fit=alp.Gaussian.fit), *TABLE)
case("exposures.returns", lambda x: alp.exposures(x, DAILY["PG"]), *TABLE)
case(
    "capacity.returns",
    lambda x: alp.capacity(x, EQUAL, [1e8], **sizes.keywords),
    DAILY,
    (PERCENT, "percent"),
)
MARKET = DAILY.mean(axis=1)
FACTOR = MARKET, (100 * MARKET, "differ in units")
case("exposures.factors", partial(alp.exposures, DAILY), *FACTOR)
case("Portfolio.attribution.factors", partial(BOOK.attribution, DAILY), *FACTOR)
case(
    "Exposure.factors",
    lambda x: today(constraints=[alp.Exposure(BETAS, upper=2, factors=x)]),
    *FACTOR,
)
UNLIKE = DAILY, (PERCENT, "percent")
case("Portfolio.replay.returns", BOOK.replay, *UNLIKE)
case("Portfolio.check.returns", BOOK.check, *UNLIKE)
case(
    "walk_forward.returns",
    lambda x: alp.walk_forward(x, lambda past: EQUAL, window=100, rebalance=100),
    *UNLIKE,
)
case("goodness_of_fit.returns", partial(alp.goodness_of_fit, MODEL, samples=19, seed=0), *UNLIKE)
case(
    "standard_errors.returns",
    partial(alp.standard_errors, MODEL, samples=20, seed=0),
    DAILY,
    (PERCENT, "fitted"),
)
case("plot.shape_frontier.returns", lambda x: alp.plot.shape_frontier(shapes(), returns=x), *UNLIKE)
LATER = DAILY.iloc[200:], (PERCENT.iloc[200:], "percent")
early_filter = cache(lambda: alp.FilteredLaplace.fit(DAILY.iloc[:200]))
early_chain = cache(lambda: alp.LaplaceMixture.fit(DAILY.iloc[:200], switching=True))
case("FilteredLaplace.update.returns", lambda x: early_filter().update(x), *LATER)
early_garch = cache(lambda: alp.Garch().fit(DAILY["KO"].iloc[:200]))
case("GarchFit.filter.later", lambda x: early_garch().filter(x["KO"]), *LATER)
case("FilteredGaussian.update.returns", lambda x: early_filter().gaussian().update(x), *LATER)
case("LaplaceMixture.update.returns", lambda x: early_chain().update(x), *LATER)
case(
    "LaplaceMixture.regime_probabilities.returns",
    lambda x: early_chain().regime_probabilities(x),
    *LATER,
)
case(
    "FilteredLaplace.fit.reaction",
    lambda x: alp.FilteredLaplace.fit(DAILY, reaction=x),
    0.06,
    (0.94, "give 0.06"),
)
case(
    "FilteredLaplace.fit.persistence",
    lambda x: alp.FilteredLaplace.fit(DAILY, persistence=x),
    0.97,
    (23, "between"),
)


def prior(returns=DAILY, **options):
    from alportfolio.interop.skfolio import AsymmetricLaplacePrior

    return AsymmetricLaplacePrior(scenarios=50, **options).fit(returns)


case("AsymmetricLaplacePrior.fit.X", prior, *TABLE)
case("AsymmetricLaplacePrior.half_life", lambda x: prior(half_life=x), *HALF_LIFE)
case("AsymmetricLaplacePrior.shrinkage", lambda x: prior(shrinkage=x), *SHARE)


def tuned(returns=DAILY, **options):
    from alportfolio.interop.skfolio import LaplaceOptimization

    return LaplaceOptimization(**{"previous_weights": EQUAL} | options).fit(returns)


case("LaplaceOptimization.fit.X", tuned, *TABLE)
for option, values in {
    "half_life": HALF_LIFE,
    "shrinkage": SHARE,
    "inertia": SHARE,
    "periods": HOLDING,
    "cash": RATE,
    "ridge": RIDGE,
    "max_turnover": FLOOR,
    "previous_weights": WEIGHTS,
}.items():
    case(f"LaplaceOptimization.{option}", lambda x, option=option: tuned(**{option: x}), *values)
case("Inertia.rate", partial(alp.Inertia, EQUAL), *SHARE)
case("Strategy.inertia", lambda x: alp.Strategy(inertia=x), *SHARE)
case("View.confidence", lambda x: alp.View("KO", 0, confidence=x), *SHARE)
case(
    "LaplaceMixture.probabilities",
    partial(alp.LaplaceMixture, [MODEL, MODEL]),
    [0.9, 0.1],
    ([90, 10], "sum"),
)
CHAIN = np.array([[0.9, 0.1], [0.1, 0.9]])
case(
    "LaplaceMixture.transition",
    lambda x: alp.LaplaceMixture([MODEL, MODEL], [0.5, 0.5], transition=x),
    CHAIN,
    (100 * CHAIN, "sum"),
)

# Tails, of a law and of a sample.
ALPHA = 0.05, (5, "Did you mean 0.05"), (0.95, "Did you mean 0.05")
BEYOND = *ALPHA, (0.001, "beyond the sample")
for kind in (alp.VaR, alp.ES, alp.Drawdown):
    case(f"{kind.__name__}.alpha", lambda x, kind=kind: PAST.risk(kind(x)), *BEYOND)
case("ES.alpha", lambda x: alp.optimize(HISTORY, alp.MinRisk(alp.ES(x))), *BEYOND)
for method in ("value_at_risk", "expected_shortfall"):
    case(f"Portfolio.{method}.alpha", getattr(PAST, method), *BEYOND)
    case(f"Distribution.{method}.alpha", getattr(PAST.law, method), *BEYOND)
case("Portfolio.summary.alpha", PAST.summary, *BEYOND)
case("Portfolio.check.alpha", partial(BOOK.check, DAILY), *BEYOND)
case("Portfolio.horizon_risk.alpha", partial(PAST.horizon_risk, 5), *BEYOND)
case("Portfolio.attribution.alpha", lambda x: BOOK.attribution(DAILY, MARKET, alpha=x), *BEYOND)
case("WalkForward.summary.alpha", lambda x: walked().summary(x), *BEYOND)
case("compare_strategies.alpha", lambda x: alp.compare_strategies({"a": walked()}, x), *BEYOND)
case("compare.alpha", lambda x: alp.compare(DAILY, alpha=x), *BEYOND)
tails = partial(alp.tail_risk, DAILY["KO"], laws=[alp.laws.Normal])
case("tail_risk.alpha", tails, *BEYOND)
case("GarchFit.horizon_risk.alpha", lambda x: garch().horizon_risk(1, x, paths=99, seed=0), *BEYOND)
case(
    "FilteredLaplace.horizon_risk.alpha",
    lambda x: filtered().horizon_risk(EQUAL, 1, x, paths=99, seed=0),
    *ALPHA,
    (0.001, "at least 1000"),
)
case(
    "Portfolio.by_regime.alpha", lambda x: alp.Portfolio(early_chain(), EQUAL).by_regime(x), *ALPHA
)
case(
    "WalkForward.risk_forecasts.alpha",
    lambda x: walked().risk_forecasts(x, fit=alp.Gaussian.fit),
    *ALPHA,
)
case(
    "rolling_risk.alpha",
    lambda x: alp.rolling_risk(DAILY["KO"], window=290, refit=10, alpha=x),
    *ALPHA,
)
case("backtest_risk.alpha", lambda x: alp.backtest_risk(forecasts(), x, seed=0), *ALPHA)
case(
    "compare_forecasts.alpha",
    lambda x: alp.compare_forecasts({"a": forecasts(), "b": forecasts()}, x, baseline="a"),
    *ALPHA,
)
case("plot.frontier.alpha", lambda x: alp.plot.frontier(frontier(), alpha=x), *ALPHA)
PIT = np.random.default_rng(0).uniform(size=200)
for name, given in {
    **dict.fromkeys(["kupiec", "christoffersen", "traffic_light"], (PIT < 0.05,)),
    **dict.fromkeys(["costanzino_curran", "berkowitz_tail"], (PIT,)),
    "quantile_score": (PIT - 0.5, 0 * PIT + 0.4),
    "joint_score": (PIT - 0.5, 0 * PIT + 0.4, 0 * PIT + 0.45),
}.items():
    case(f"{name}.alpha", partial(getattr(alp.backtest, name), *given), *ALPHA)
case("Distribution.ppf.p", alp.laws.Normal().ppf, 0.05, (5, "between"))

# Levels of confidence.
LEVEL = 0.95, (95, "between"), (0.05, "give 0.95|between")
case("tail_risk.level", lambda x: tails(level=x), *LEVEL)
case(
    "bootstrap.level",
    lambda x: alp.bootstrap(DAILY, pd.DataFrame.mean, samples=5, level=x, seed=0),
    *LEVEL,
)
case(
    "compare_strategies.level",
    lambda x: alp.compare_strategies({"a": walked(), "b": walked()}, baseline="a", level=x),
    *LEVEL,
)
case(
    "LawEstimation.confidence_intervals.level",
    lambda x: normal().estimation.confidence_intervals(x),
    *LEVEL,
)
case(
    "LawEstimation.interval.level",
    lambda x: normal().estimation.interval(alp.laws.Normal.std, x),
    *LEVEL,
)
case(
    "StandardErrors.confidence_intervals.level",
    lambda x: errors().confidence_intervals("mean", x),
    *LEVEL,
)
case(
    "backtest_risk.significance",
    lambda x: alp.backtest_risk(forecasts(), significance=x, seed=0),
    0.05,
    (5, "between"),
    (0.95, "give 0.05"),
)

# The length of a year.
YEAR = 250, (12, "give 252"), (365, "give 252")
case("Portfolio.summary.periods_per_year", lambda x: BOOK.summary(periods_per_year=x), *YEAR)
STATED = alp.read_assumptions(io.StringIO("Asset,Arithmetic return,Risk\nShares,7%,16%"))
case("Assumptions.per_period.periods_per_year", STATED.per_period, 12, (1 / 12, "at least 1"))
case("WalkForward.summary.periods_per_year", lambda x: walked().summary(periods_per_year=x), *YEAR)
for name, curve in {
    "frontier": frontier,
    "frontier_weights": frontier,
    "shape_frontier": shapes,
}.items():
    draw = getattr(alp.plot, name)
    case(
        f"plot.{name}.periods_per_year",
        lambda x, d=draw, c=curve: d(c(), periods_per_year=x),
        *YEAR,
    )

# Projections, and your own figures.
ahead = cache(lambda: BOOK.project(2, paths=100, seed=0))
FLOW = -0.004, (-4, "percent.*give -0.04")
case("Portfolio.project.flows", lambda x: BOOK.project(2, flows=x, paths=20), *FLOW)
case(
    "FilteredLaplace.project.flows",
    lambda x: filtered().project(EQUAL, 2, flows=x, paths=20),
    *FLOW,
)
case("FilteredLaplace.project.weights", lambda x: filtered().project(x, 2, paths=20), *WEIGHTS)
case("FilteredLaplace.with_mean.expected_returns", lambda x: filtered().with_mean({"KO": x}), *MEAN)
case("Strategy.expected_returns", lambda x: today(expected_returns={"KO": x}), *MEAN)
for figure in ("drawdown", "expected_shortfall", "value_at_risk", "summary"):
    case(
        f"Projection.{figure}.alpha",
        lambda x, figure=figure: getattr(ahead(), figure)(x),
        *ALPHA,
        (0.001, "beyond these"),
    )
case("Projection.quantiles.levels", lambda x: ahead().quantiles([x]), 0.95, (95, "between 0 and 1"))
GOAL = 1.5, (150_000, "multiple of the first wealth")
case("Projection.loss_probability.goal", lambda x: ahead().loss_probability(x), *GOAL)
case("Projection.summary.goal", lambda x: ahead().summary(goal=x), *GOAL)
case(
    "report.expected_returns",
    lambda x: page(expected_returns={"KO": x}, years=0.1, backtest=False),
    *MEAN[:2],
)
case("report.policy", lambda x: page(policy=x, backtest=False), *WEIGHTS)
case("report.years", lambda x: page(years=x, backtest=False), 0.1, (2520, "not periods"))

# Exchange rates are the price of one unit.
YEN = 0.007, (140, "upside down")
case(
    "read_holdings.rates",
    lambda x: alp.read_holdings(io.StringIO("Ticker,Value\nKO,¥900"), rates={"JPY": x}, base="USD"),
    *YEN,
)
case(
    "to_currency.rates",
    lambda x: alp.to_currency(
        PRICES,
        dict.fromkeys(ASSETS, "JPY"),
        pd.DataFrame({"JPY": x, "USD": 1.0}, PRICES.index),
        to="USD",
    ),
    *YEN,
)

# By flag: a command with a place for the value, a right value, and the slips.
HELD = "--current JPM=0.25,KO=0.25,PG=0.25,XOM=0.25"
PAIRS = "KO=0.5,PG=0.5", ("KO=50,PG=50", "percent|must be fractions")
ANNUAL_MEAN = 0.25, (25, "percent.*give 0.25"), (0.001, "per period.*give 0.252")
ANNUAL_RATE = (
    0.04,
    (4, "percent.*give 0.04"),
    (0.5, "give 0.005"),
    (0.00016, "per period.*give 0.0403"),
)
ON_HISTORY = "optimize --model historical"
TRADED = "--volumes volumes.csv --account-value 1e8"
FLAGS = {
    "--alpha": (ON_HISTORY, *BEYOND),
    "--target-return": ("optimize", *ANNUAL_MEAN),
    "--min-return": ("optimize", *ANNUAL_MEAN),
    "--risk-free": ("optimize", *ANNUAL_RATE),
    "--cash-rate": ("optimize", *ANNUAL_RATE),
    "--max-volatility": (
        "optimize --cash-rate 0.02",
        0.15,
        (15, "percent.*give 0.15"),
        (0.0095, "per period.*give 0.151"),
    ),
    "--max-tracking-error": (
        "optimize --benchmark KO",
        0.03,
        (3, "percent.*give 0.03"),
        (0.0019, "per period.*give 0.0302"),
    ),
    "--max-active-es": ("optimize --benchmark KO", 0.004, (2, "percent.*give 0.02")),
    "--max-active-weight": ("optimize --benchmark KO", 0.02, (2, "give 0.02")),
    "--max-active-sector": (
        "optimize --benchmark KO --sectors sectors.csv",
        0.02,
        (2, "give 0.02"),
    ),
    "--min-position": ("optimize", 0.02, (2, "give 0.02")),
    "--borrow-rate": ("optimize", 0.02, (2, "give 0.02"), (0.00002, "annual")),
    "--financing-rate": ("optimize", 0.02, (2, "give 0.02"), (0.00002, "annual")),
    "--impact": (f"optimize {TRADED}", 1, (100, "impact")),
    "--max-volume-share": (f"optimize {TRADED}", 0.1, (10, "give 0.1")),
    "--max-var": ("optimize", 0.02, (2, "percent.*give 0.02"), (0.3, "annual")),
    "--max-es": ("optimize", 0.03, (3, "percent.*give 0.03"), (0.4, "annual")),
    "--max-drawdown": (ON_HISTORY, *CAP),
    "--max-worst-drawdown": (ON_HISTORY, *CAP),
    "--min-weight": ("optimize", *FLOOR),
    "--max-weight": ("optimize", *CAP),
    "--max-sector": ("optimize --sectors sectors.csv", 0.4, (40, "fraction"), (2, "give 0.02")),
    "--group": ("optimize", "KO,PG::0.4", ("KO,PG::40", "give 0.4")),
    "--exposure": ("optimize --factors KO", "KO::0.9", ("KO::90", "give 0.9")),
    "--budget": ("optimize", 1, (100, "percent.*give 1")),
    "--max-leverage": ("optimize --min-weight -0.5", 1.6, (160, "give 1.6")),
    "--max-turnover": (f"optimize {HELD}", *FLOOR),
    "--cost": (f"optimize {HELD}", *COST),
    "--holding-periods": ("optimize --model filtered", 21, (0.25, "in years.*give 63")),
    "--inertia": (f"optimize {HELD}", *SHARE),
    "--shrinkage": ("optimize", *SHARE),
    "--ridge": ("optimize", *RIDGE),
    "--half-life": ("optimize --model gaussian", *HALF_LIFE),
    "--current": ("optimize --cost 0.001", *PAIRS),
    "--benchmark": ("optimize --max-tracking-error 0.03", *PAIRS),
    "--weights": ("risk", *PAIRS),
    "--trade": ("risk --weights KO=1", "KO=-2%", ("KO=-2", "Write KO=-2%")),
    "--shock": ("risk --weights KO=1", "KO=-10%", ("KO=-10", "give -0.1")),
    "--expected-returns": ("optimize", "KO=6%", ("KO=6", "give 0.06"), ("KO=0.0002", "annual")),
    "--views": ("optimize", "KO=6%", ("KO=6", "give 0.06")),
    "--years": ("project --paths 20", 0.1, (2520, "not periods")),
    "--payment": ("project --paths 20 --years 0.1", -0.04, (-40_000, "--account-value")),
    "--goal": ("project --paths 20 --years 0.1", 1.5, (1e6, "--account-value")),
    "--periods-per-year": ("optimize", *YEAR),
    "--min-trade": (
        "rebalance --model gaussian --cash 1000000",
        5000,
        (0.005, "share of the account"),
    ),
}
