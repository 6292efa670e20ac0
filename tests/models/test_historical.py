from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy

import alportfolio as alp

WEIGHTS = {"KO": 0.7, "XOM": 0.5, "JPM": -0.2}


@pytest.fixture
def x(returns):
    return returns[list(WEIGHTS)].iloc[-410:].copy()


def test_figures_are_those_of_the_rows(x):
    book, series = alp.Portfolio(alp.Historical.fit(x), WEIGHTS), x @ pd.Series(WEIGHTS)
    worst = -np.sort(series)
    shortfall = (worst[:20].sum() + worst[20] / 2) / 20.5
    for source in (book, book.law, book.model.law(WEIGHTS)):
        assert source.value_at_risk(0.05) == pytest.approx(worst[20])
        assert source.expected_shortfall(0.05) == pytest.approx(shortfall)
        assert source.std() == pytest.approx(series.std(ddof=0))
        assert source.skewness() == pytest.approx(scipy.stats.skew(series))
        assert source.kurtosis() == pytest.approx(scipy.stats.kurtosis(series) + 3)
    assert book.law.value_at_risk(0.1, "short") == pytest.approx(-worst[-41])
    depths = np.sort(series.cumsum().cummax().clip(lower=0) - series.cumsum())
    assert book.risk(alp.WorstDrawdown()) == pytest.approx(depths[-1])
    assert book.risk(alp.Drawdown(0.1)) == pytest.approx(depths[-41:].mean())
    tail = x.loc[series.nsmallest(41).index] * pd.Series(WEIGHTS)
    assert book.contributions(alp.ES(0.1)).to_numpy() == pytest.approx(-tail.mean())


def test_a_weight_of_two_is_a_repeated_row(x):
    twice = alp.Historical.fit(np.vstack([x, x[:100]]))
    weighted = alp.Historical.fit(x, weights=[2] * 100 + [1] * 310)
    assert alp.optimize(weighted).summary().to_numpy() == pytest.approx(
        alp.optimize(twice).summary()
    )


def test_gaps_are_named_and_an_ended_asset_costs_no_rows(x):
    x.iloc[:100, 0], x.iloc[300:, 2] = np.nan, np.nan
    with pytest.warns(alp.DataWarning, match=r"leaves out 100 of 410 rows.*KO \(100\)"):
        model = alp.Historical.fit(x)
    assert model.mean()["XOM"] == pytest.approx(x["XOM"].iloc[100:].mean())
    with pytest.warns(alp.DataWarning, match="ended for JPM"):
        assert alp.optimize(model).weights["JPM"] == 0


def test_means_cash_and_subsets_keep_the_scenarios(x):
    model = alp.Historical.fit(x)
    changed = model.with_mean({"KO": 0.002}).with_cash(1e-4).marginal(["cash", "KO"])
    expected = (model.law({"KO": 1}).expected_shortfall() + x["KO"].mean() - 0.002 - 1e-4) / 2
    assert alp.Portfolio(changed, [0.5, 0.5]).expected_shortfall() == pytest.approx(expected)
    assert model.sample(50, seed=0)["KO"].round(12).isin(x["KO"].round(12)).all()


def test_it_is_saved_whole(x, tmp_path):
    model = alp.Historical.fit(x, half_life=100).with_cash(1e-4)
    assert alp.load_model(model.save(tmp_path / "model.json")) == model
    kept = alp.load_model(Path(__file__).parent / "saved" / "historical-v2.json")
    assert alp.Portfolio(kept, [1, 0]).risk(alp.WorstDrawdown()) == pytest.approx(0.03)


def test_it_goes_into_strategies_and_comparisons(x):
    strategy = alp.Strategy(alp.MinRisk(alp.Drawdown()), fit=alp.Historical.fit)
    run = alp.walk_forward(x, strategy, window=250, rebalance=80)
    assert run.weights.iloc[0].to_numpy() == pytest.approx(strategy(x[:250]).weights)
    first = run.risk_forecasts(0.05, fit=alp.Historical.fit, calibrate=True).iloc[0]
    best = strategy(x[:250])
    assert (first["value_at_risk"] + best.mean()) / first["volatility"] == pytest.approx(
        (best.value_at_risk() + best.mean()) / best.std()
    )
    judged = alp.compare(x, historical=True).risks.xs("History", level="judged_by")
    assert judged["expected_shortfall"].idxmin() == "Historical"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: alp.optimize(alp.Gaussian.fit(x), alp.MinRisk(alp.Drawdown())), "needs a path"),
        (lambda x: alp.Historical.fit(x).logpdf(x), "no density"),
        (lambda x: alp.black_litterman(alp.Historical.fit(x), []), "with_mean"),
        (lambda x: alp.Historical(x), "Historical.fit"),
        (lambda x: alp.Portfolio(alp.Historical.fit(x), WEIGHTS).stress({"KO": -0.1}), "replay"),
    ],
)
def test_what_has_no_meaning_is_refused(x, call, message):
    with pytest.raises(alp.DataError, match=message):
        call(x)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_holding_an_asset_whose_prices_have_ended_is_told(returns):
    x = returns[["KO", "XOM"]].iloc[-200:].copy()
    x.iloc[80:, 1] = np.nan
    with pytest.warns(alp.DataWarning, match="counts XOM as riskless"):
        alp.Portfolio(alp.Historical.fit(x), {"XOM": 1})


def test_a_drawdown_bears_a_trades_cost_once(returns):
    model = alp.Historical.fit(returns.iloc[-300:, :3])
    free = alp.Portfolio(model, [1, 0, 0])
    for periods in (1, 21):
        book = alp.Portfolio(
            model, [1, 0, 0], costs=alp.TradingCosts([0, 1, 0], 0.001, periods=periods)
        )
        for risk in (alp.Drawdown(0.1), alp.WorstDrawdown()):
            assert book.risk(risk) == pytest.approx(free.risk(risk) + 0.002)
        assert book.expected_shortfall() == pytest.approx(
            free.expected_shortfall() + 0.002 / periods
        )


def test_cash_alone_has_no_volatility_at_any_horizon(returns):
    model = alp.Historical.fit(returns.iloc[-300:, :3]).with_cash(1e-4)
    assert (alp.Portfolio(model, {"cash": 1}).horizon_risk(10)["std"] == 0).all()


def test_a_cash_entry_is_idle_money_under_a_model_without_cash(returns):
    x, plain = returns.iloc[-300:, :3], {"AAPL": 0.6}
    for model in (alp.Historical.fit(x), alp.Gaussian.fit(x)):
        assert alp.Portfolio(model, plain | {"cash": 0.4}).weights.tolist() == [0.6, 0, 0]
        assert model.law(plain | {"cash": 0.4}).std() == model.law(plain).std()
    risk = alp.FilteredLaplace.fit(x).horizon_risk
    assert risk(plain | {"cash": 0.4}, 2, seed=0).equals(risk(plain, 2, seed=0))
