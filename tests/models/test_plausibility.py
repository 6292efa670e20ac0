"""Assets that the law does not suit, figures in the wrong units, and the model's check."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alportfolio as alp

NOISE = np.random.default_rng(0).normal(0, 1e-5, 1000)


@pytest.fixture(scope="module")
def stocks(returns):
    return returns[["KO", "JPM", "MSFT"]].iloc[-1000:]


@pytest.mark.parametrize("rates", [[0.05], [0.02, 0.001, 0.001, 0.03, 0.05], [-0.005]])
def test_the_filtered_model_follows_a_money_market_fund(stocks, rates, tmp_path):
    path = np.interp(np.arange(1000), np.linspace(0, 900, len(rates)), rates) / 252
    returns = stocks.assign(FUND=path + NOISE)
    with warnings.catch_warnings(action="error"):
        model = alp.FilteredLaplace.fit(returns.iloc[:-50])
        model = alp.load_model(model.save(tmp_path / "model.json")).update(returns.iloc[-50:])
    fund = alp.Portfolio(model.forecast(), {"FUND": 1})
    assert fund.std() == pytest.approx(1e-5, rel=0.3)
    assert fund.expected_shortfall() == pytest.approx(2.3e-5 - path[-1], abs=1e-5)
    alone = alp.FilteredLaplace.fit(stocks).forecast()
    assert alp.Portfolio(model.forecast(), {"KO": 1}).std() == pytest.approx(
        alp.Portfolio(alone, {"KO": 1}).std(), rel=0.1
    )


def test_the_static_model_names_a_money_market_fund(stocks):
    with pytest.warns(alp.DataWarning, match=r"FUND 2\d\b.*FilteredLaplace"):
        alp.AsymmetricLaplace.fit(stocks.assign(FUND=0.05 / 252 + NOISE))


def test_a_funds_returns_are_not_taken_for_prices():
    steady, drifting = 0.05 / 252 + NOISE, np.linspace(1e-4, 2e-4, 1000)
    with warnings.catch_warnings(action="error"):
        assert alp.Gaussian.fit(steady).mean()[0] == pytest.approx(0.05 / 252, rel=0.01)
        alp.Gaussian.fit(alp.to_returns(pd.Series(np.cumprod(1 + drifting))))
    with pytest.warns(alp.DataWarning, match="If these are prices"):
        alp.Gaussian.fit(drifting)


def test_a_peg_is_named_and_its_remedy_works(stocks):
    peg = np.ones(1001)
    peg[100::200] = 0.99
    returns = stocks.assign(PEG=peg[1:] / peg[:-1] - 1)
    with pytest.warns(alp.DataWarning, match=r"PEG 0\.1.*method='moments'"):
        alp.AsymmetricLaplace.fit(returns)
    fitted = np.diag(alp.AsymmetricLaplace.fit(returns, method="moments").cov())
    assert fitted == pytest.approx(returns.var(ddof=0).to_numpy())


@pytest.mark.parametrize(("rule", "year"), [("B", 252), ("W", 52), ("ME", 12)])
@pytest.mark.parametrize(
    "give",
    [
        lambda model, year: alp.black_litterman(model, [alp.View("KO", 0.1 / year)]),
        lambda model, year: model.with_mean({"KO": 0.1 / year}),
        lambda model, year: model.with_cash(0.04 / year),
    ],
)
def test_annual_figures_get_a_hint(give, rule, year):
    prices = alp.load_sample("stocks")[["KO", "JNJ", "PG"]].iloc[-2000:]
    model = alp.Gaussian.fit(
        alp.to_returns(prices if rule == "B" else prices.resample(rule).last())
    )
    with warnings.catch_warnings(action="error"):
        give(model, year)
    with pytest.warns(alp.DataWarning, match=f"is yours annual.*by {year}"):
        give(model, 1)


def test_check_sets_the_history_beside_the_model(stocks):
    model = alp.AsymmetricLaplace.fit(stocks).with_cash(1e-4)
    costs = alp.TradingCosts({"cash": 1}, 0.001, periods=10)
    portfolio = alp.Portfolio(model, {"KO": 0.6, "JPM": -0.2, "cash": 0.6}, costs=costs)
    past = np.sort(0.6 * stocks["KO"] - 0.2 * stocks["JPM"] + 0.6e-4 - 0.8e-4)
    summary = portfolio.summary(0.01)
    for form in (stocks, stocks.iloc[:, ::-1].assign(Other=np.nan), stocks.to_numpy()):
        check = portfolio.check(form, 0.01)
        assert check.loc["model"].to_dict() == summary[check.columns].to_dict()
        assert check.loc["history"].to_list() == pytest.approx(
            [
                past.mean(),
                past.std(),
                stats.skew(past),
                -past[9],
                -past[:10].mean(),
                3 + stats.kurtosis(past),
            ]
        )
    assert summary["mean_before_costs"] - summary["mean"] == pytest.approx(0.8e-4)
    assert summary["cost_periods"] == 10
    with pytest.raises(alp.DataError, match=r"lack an asset that is held.*JPM"):
        portfolio.check(stocks[["KO"]])


def test_sharpe_ratios_are_in_excess_of_the_rate(stocks):
    model, rate = alp.Gaussian.fit(stocks), 0.03 / 252
    right = (stocks["KO"].mean() - rate) / stocks["KO"].std(ddof=0)
    mostly_cash = alp.Portfolio(model.with_cash(rate), {"cash": 0.99, "KO": 0.01})
    best = alp.optimize(model, alp.MaxRatio(risk_free=rate), [alp.Bounds({"KO": 1})])
    given = alp.Portfolio(model, {"KO": 1}).summary(risk_free=rate)
    assert [s["sharpe"] for s in (mostly_cash.summary(), best.summary(), given)] == pytest.approx(
        [right] * 3
    )


def test_a_zero_location_is_explained(models):
    said = {
        name: "follows from its mean" in repr(alp.optimize(model)) for name, model in models.items()
    }
    assert said == {"gaussian": False, "laplace": True, "free": False}


def test_a_neutral_book_without_shorts_is_told_so(models):
    with pytest.raises(alp.InfeasibleError, match=r"no short sales.*Bounds\(lower=None\)"):
        alp.optimize(models["laplace"], alp.MaxRatio(), [alp.Budget(0)])


def test_a_summarys_rate_gets_the_hint_too(models):
    with pytest.warns(alp.DataWarning, match="is yours annual"):
        alp.optimize(models["laplace"]).summary(risk_free=0.03)
