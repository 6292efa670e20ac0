import pandas as pd
import pytest

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
RETURNS = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "PG", "XOM"]].iloc[-700:]
MEANS = {"JPM": 0.0004, "KO": 0.0002, "PG": 0.0003}
VIEWS = [alp.View("KO", 0.0002, over="PG", confidence=0.8)]


@pytest.mark.parametrize("fit", [alp.Gaussian.fit, alp.FilteredLaplace.fit, alp.Historical.fit])
def test_a_strategy_has_the_means_that_black_litterman_gives(fit):
    best = alp.Strategy(fit=fit, expected_returns=MEANS, views=VIEWS, cash=0.0001)(RETURNS)
    fitted = fit(RETURNS)
    model = fitted.forecast(21) if hasattr(fitted, "forecast") else fitted
    means = alp.black_litterman(model.gaussian().with_mean(MEANS), VIEWS).mean()
    assert best.model.mean().to_dict() == pytest.approx({**means, "cash": 0.0001})


def test_own_means_keep_the_calibration_of_a_risk_limit():
    mandate = alp.MaxReturn(), [alp.RiskLimit(alp.Volatility(), 0.004)]
    plain = alp.Strategy(*mandate, cash=0.0)(RETURNS)
    same = alp.Strategy(*mandate, cash=0.0, expected_returns=plain.model.mean().drop("cash"))
    assert same(RETURNS).weights.tolist() == pytest.approx(plain.weights.tolist(), abs=1e-6)
    viewed = alp.Strategy(*mandate, cash=0.0, views=VIEWS)(RETURNS)
    bare = alp.Strategy(*mandate, cash=0.0, views=VIEWS, calibrate=False)(RETURNS)
    assert alp.Portfolio(bare.model, viewed.weights).std() < 0.95 * bare.std()


def test_means_and_views_may_name_an_asset_that_lists_late_but_no_unknown_one():
    ragged = RETURNS.assign(KO=RETURNS["KO"].iloc[300:])
    strategy = alp.Strategy(
        alp.MaxReturn(),
        fit=alp.Gaussian.fit,
        min_history=100,
        expected_returns=pd.Series({**MEANS, "KO": 0.001, "XOM": 0}),
        views=VIEWS,
    )
    run = alp.walk_forward(ragged, strategy, window=200, rebalance=400, progress=False)
    assert run.weights.idxmax(axis=1).tolist() == ["JPM", "KO"]
    for options in ({"expected_returns": {"KOO": 0}}, {"views": [alp.View("KOO", 0)]}):
        with pytest.raises(alp.DataError, match="Did you mean 'KO'"):
            alp.Strategy(fit=alp.Gaussian.fit, **options)(RETURNS)


def test_the_equilibrium_is_above_the_models_own_cash():
    model = alp.Gaussian.fit(RETURNS).with_cash(0.04 / 252)
    market = dict.fromkeys(RETURNS, 0.25) | {"cash": 0.0}
    prior = alp.black_litterman(model, [], market_weights=market, tau=0)
    assert alp.optimize(prior, alp.MaxUtility(2.5)).weights.to_dict() == pytest.approx(
        market, abs=1e-3
    )
