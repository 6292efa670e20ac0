"""A history under limits on turnover, leverage and risk, against the general route."""

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.solver.routes import interior

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")


def random_mandate(seed, *, curved=False):
    """A model, an objective, what that minimises, and the other arguments of `optimize`."""
    rng = np.random.default_rng(seed)
    n, days = rng.choice([3, 12, 45]), rng.choice([40, 150])
    common = rng.standard_t(4, (days, 1)) * rng.uniform(0.003, 0.01, n)
    x = pd.DataFrame(1e-3 + common + 0.01 * rng.standard_t(4, (days, n))).add_prefix("S")
    x.index = pd.bdate_range("2020-01-01", periods=days)
    model = alp.Historical.fit(x.round(rng.choice([3, 9])), half_life=rng.choice([None, 60]))
    model = model.with_cash(1e-4) if rng.random() < 0.2 else model
    held = pd.Series(rng.dirichlet(np.ones(n)), x.columns)
    risks = [alp.ES(0.1), alp.ES(0.2), alp.Drawdown(0.2), alp.WorstDrawdown()]
    active = alp.Active(held[::-1].set_axis(x.columns), alp.ES(0.1))
    risk, other = rng.choice([*risks[: 2 if curved else 4], active], 2)
    present = alp.Portfolio(model, held)
    offers = [
        alp.Turnover(held, rng.choice([0.1, 0.6, 2])),
        alp.Leverage(rng.choice([1, 1.6])),
        alp.RiskLimit(other, present.risk(other) * rng.uniform(0.8, 1.1)),
        alp.Group(x.columns[:2], 0.05, 0.8),
        alp.MinReturn(present.mean()),
    ]
    limits = [offers[i] for i in rng.choice(5, rng.integers(1, 4), replace=False)]
    if curved:
        index = x @ held + 0.001 * rng.standard_normal(days)
        squares = [
            alp.TrackingError(held, rng.choice([0.0005, 0.003, 0.05])),
            alp.TrackingError(index, 0.003),
            alp.RiskLimit(alp.Volatility(), present.std()),
        ]
        limits.append(squares[rng.integers(3)])
    lower = rng.choice([0, 0, -0.2, 0.005, None])
    limits += [alp.Bounds(lower, rng.choice([None, 0.6]))] + [alp.Leverage(2)] * (lower is None)
    costs = alp.TradingCosts(held, 0.001, periods=10) if rng.random() < 0.3 else None
    goals = [
        (alp.MinRisk(risk), lambda p: p.risk(risk)),
        (alp.MinRisk(risk), lambda p: p.risk(risk)),
        (alp.MaxReturn(), lambda p: -p.mean()),
        (alp.MaxRatio(risks[0]), lambda p: -p.mean() / p.risk(risks[0])),
    ]
    if curved:
        goals[1] = alp.MinRisk(alp.Volatility()), lambda p: p.std()
    return model, *goals[rng.integers(4)], {"constraints": limits, "costs": costs}


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_the_optimum_is_cvxpys(seed, curved):
    model, objective, value, options = random_mandate(seed, curved=curved)
    try:
        general = alp.optimize(model, objective, solver="CLARABEL", **options)
    except (alp.InfeasibleError, alp.UnboundedError) as error:
        with pytest.raises(type(error)):
            alp.optimize(model, objective, **options)
        return
    quick = alp.optimize(model, objective, **options)
    assert value(quick) == pytest.approx(value(general), rel=1e-6, abs=1e-9)
    assert quick.solution.proven
    assert curved or quick.solution.solver in ("HiGHS", "the benchmark")


@pytest.mark.parametrize(
    "name", ["Turnover", "Leverage", "RiskLimit", "lower", "Tracking", "upper"]
)
def test_shadow_prices_are_the_slopes_of_the_optimum(returns, name):
    model = alp.Historical.fit(returns.iloc[-400:])
    even = pd.Series(0.05, model.assets)

    def solved(step):
        limits = {
            "Turnover": [alp.Turnover(even, 0.33 + step)],
            "Leverage": [alp.Bounds(None), alp.Leverage(1.1 + step)],
            "RiskLimit": [alp.RiskLimit(alp.ES(), 0.025 + step)],
            "lower": [alp.Bounds(0.01 + step), alp.Turnover(even, 0.7)],
            "Tracking": [alp.TrackingError(even, 0.002 + step)],
            "upper": [alp.TrackingError(even, 0.003), alp.Bounds(upper=0.08 + step)],
        }[name]
        best = alp.optimize(
            model, alp.MaxReturn() if name == "RiskLimit" else alp.MinRisk(), limits
        )
        return best, best.mean() if name == "RiskLimit" else best.expected_shortfall()

    (best, before), (_, after) = solved(0), solved(1e-6)
    price = best.binding().filter(like=name, axis=0)["shadow_price"].sum()
    assert price
    assert price == pytest.approx((after - before) / 1e-6, rel=2e-3)
    assert best.solution.solver in ("HiGHS", "interior point")


@pytest.mark.parametrize("seed", range(8))
def test_the_greatest_utility_is_cvxpys(seed):
    model, _, _, options = random_mandate(seed + 100)
    options["constraints"] = [c for c in options["constraints"] if not isinstance(c, alp.RiskLimit)]
    aversion = [3, 30][seed % 2]
    quick, general = (
        alp.optimize(model, alp.MaxUtility(aversion), solver=solver, **options)
        for solver in ("auto", "CLARABEL")
    )
    assert quick.solution.proven
    assert quick.weights.to_numpy() == pytest.approx(general.weights.to_numpy(), abs=2e-5)


@pytest.mark.parametrize("bounds", [alp.Bounds(None), alp.Bounds(-0.05, 0.2)], ids=str)
def test_many_short_sales_give_the_simplex_methods_optimum(returns, bounds, monkeypatch):
    model = alp.Historical.fit(returns.iloc[-400:])
    vertex = alp.optimize(model, constraints=[bounds])
    monkeypatch.setattr(interior, "_MANY_SHORTS", 10)
    best = alp.optimize(model, constraints=[bounds])
    assert best.solution.solver == "interior point"
    assert best.weights.to_numpy() == pytest.approx(vertex.weights.to_numpy(), abs=1e-6)
    with pytest.raises(alp.UnboundedError):
        alp.optimize(alp.Historical.fit(returns.iloc[-12:]), constraints=[alp.Bounds(None)])


def test_a_limit_that_cannot_bind_leaves_the_route_alone(returns):
    model = alp.Historical.fit(returns.iloc[-400:])
    even = pd.Series(0.05, model.assets)
    plain = alp.optimize(model)
    idle = alp.optimize(model, constraints=[alp.Leverage(1), alp.Turnover(even, 2)])
    assert (idle.weights == plain.weights).all()
    assert idle.binding().loc["Leverage", "shadow_price"] == 0
    shorts = alp.optimize(model, constraints=[alp.Bounds(-0.1), alp.Leverage(1)])
    assert shorts.weights.min() > -1e-9
