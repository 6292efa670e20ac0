"""An asset whose prices have ended gets no weight."""

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
NAMES = ["KO", "JPM", "MSFT", "PEP"]
PRICES = alp.load_sample("stocks").iloc[-1001:][NAMES]


def ending(how, prices=PRICES, row=300):
    prices = prices.copy()
    prices.iloc[row:, 0] = {"missing": np.nan, "carried": prices.iloc[row - 1, 0], "zero": 0}[how]
    return alp.to_returns(prices)


@pytest.fixture(scope="module")
def model():
    return alp.AsymmetricLaplace.fit(ending("missing"))


@pytest.mark.parametrize("rule", ["B", "W", "ME"])
@pytest.mark.parametrize("how", ["missing", "carried", "zero"])
@pytest.mark.parametrize("family", [alp.Gaussian, alp.AsymmetricLaplace, alp.FilteredLaplace])
def test_it_is_described_and_not_bought(family, how, rule, tmp_path):
    prices = PRICES if rule == "B" else PRICES.resample(rule).last()
    returns = ending(how, prices, -1 if how == "zero" else -len(prices) // 5)
    fitted = alp.load_model(family.fit(returns).save(tmp_path / "model.json"))
    model = fitted.forecast() if family is alp.FilteredLaplace else fitted
    assert 0.3 < alp.Portfolio(model, {"KO": 1}).std() / alp.to_returns(prices)["KO"].std() < 1.5
    with pytest.warns(alp.DataWarning, match="Prices have ended for KO"):
        assert alp.optimize(model).weights["KO"] == 0


@pytest.mark.parametrize(
    "objective",
    [alp.MinRisk(), alp.MaxRatio(), alp.MaxUtility(5), alp.RiskParity(), alp.MaxSkewness()],
)
@pytest.mark.parametrize(
    "mandate", [[], [alp.Bounds(0.05, 0.6)], [alp.Bounds(None), alp.Leverage(2)]]
)
def test_the_rest_is_the_optimum_without_it(model, objective, mandate):
    weights = alp.optimize(model, objective, mandate).weights
    expected = alp.optimize(model.marginal(NAMES[1:]), objective, mandate).weights
    assert weights.to_list() == pytest.approx([0, *expected], abs=1e-5)


def test_it_stays_ended_in_what_is_made_of_the_model(model):
    views = alp.black_litterman(model, [alp.View("KO", 0.001)])
    for derived in (
        views,
        model.with_cash().with_mean({"KO": 0.001}),
        model.marginal(["KO", "PEP"]),
    ):
        assert not alp.efficient_frontier(derived, points=3).weights["KO"].any()
    assert not alp.compare(ending("zero")).weights.loc["KO"].any()
    draws = alp.bootstrap(ending("missing"), lambda x: alp.optimize(alp.Gaussian.fit(x)), samples=5)
    assert not draws.draws["KO"].any()


def test_bounds_can_insist_by_name(model):
    with pytest.warns(alp.DataWarning, match="held, as Bounds insists"):
        assert alp.optimize(model, constraints=[alp.Bounds({"KO": 0.1})]).weights["KO"] == 0.1
    assert alp.optimize(model, constraints=[alp.Bounds(upper={"KO": 0.5})]).weights["KO"] == 0
    with pytest.raises(alp.InfeasibleError, match="Prices have ended: KO"):
        alp.optimize(model, constraints=[alp.Group("KO", 0.1)])


def test_its_proceeds_do_not_use_up_the_turnover(model):
    current = pd.Series([0.4, 0.3, 0.3, 0], NAMES)
    weights = alp.optimize(model, constraints=[alp.Turnover(current, 0.1)]).weights
    assert (weights - current).drop("KO").abs().sum() == pytest.approx(0.5)


def test_updates_end_an_asset_and_bring_it_back():
    returns = alp.to_returns(PRICES)
    model, held = alp.FilteredLaplace.fit(returns.iloc[:-10]), []
    for number, (_, row) in enumerate(returns.iloc[-10:-3].iterrows()):
        model = model.update(row.mask((row.index == "KO") & (number < 6)))
        held.append(alp.optimize(model.forecast()).weights["KO"] > 0)
    assert held == [True] * 4 + [False] * 2 + [True]


def test_a_peg_or_a_holiday_has_not_ended():
    returns = alp.to_returns(PRICES).assign(
        PEG=np.where(np.arange(1000) % 97 < 2, 1e-3, 0) * np.cos(np.arange(1000))
    )
    returns.iloc[-2:, 0] = np.nan
    weights = alp.optimize(alp.Gaussian.fit(returns), alp.RiskParity(alp.Volatility())).weights
    assert (weights > 0).all()


def test_a_last_price_of_zero_is_a_total_loss():
    prices = pd.DataFrame({"A": [10, 9, 4, 0, 0, np.nan], "B": [5, 5.1, 5.2, 5.1, 5.3, 5.2]})
    with pytest.warns(alp.DataWarning, match="A is 0, which is a total loss"):
        returns = alp.to_returns(prices)
    assert returns["A"].to_list() == pytest.approx([-0.1, -5 / 9, -1, np.nan, np.nan], nan_ok=True)
    with pytest.raises(alp.DataError, match="no log return"):
        alp.to_returns(prices, log=True)
