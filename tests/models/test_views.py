import numpy as np
import pandas as pd
import pytest

import alportfolio as alp


def test_own_means_leave_the_risk_alone(model):
    changed = model.with_mean({"KO": 0.002})
    assert changed.mean()["KO"] == pytest.approx(0.002)
    assert changed.mean().drop("KO").equals(model.mean().drop("KO"))
    assert changed.cov().equals(model.cov())
    assert changed.estimation is None


def test_black_litterman_agrees_with_pyportfolioopt(model):
    pypfopt = pytest.importorskip("pypfopt")
    caps = pd.Series(np.arange(1.0, 21), model.assets)
    views = [alp.View("AAPL", 0.002, confidence=0.8), alp.View(["KO", "PEP"], 0.0003, over="XOM")]
    ours = alp.black_litterman(model, views, market_weights=caps[::-1], risk_free=1e-4)
    picks = pd.DataFrame(
        [{"AAPL": 1}, {"KO": 0.5, "PEP": 0.5, "XOM": -1}], columns=model.assets
    ).fillna(0)
    theirs = pypfopt.BlackLittermanModel(
        model.cov(),
        pi=pypfopt.black_litterman.market_implied_prior_returns(caps, 2.5, model.cov(), 1e-4),
        P=picks,
        Q=np.array([0.002, 0.0003]),
        omega="idzorek",
        view_confidences=np.array([0.8, 0.5]),
    )
    assert type(ours) is type(model)
    assert ours.mean().to_numpy() == pytest.approx(theirs.bl_returns().to_numpy())
    assert ours.cov().to_numpy() == pytest.approx(theirs.bl_cov().to_numpy())


def test_a_certain_view_holds_exactly(model):
    mean = alp.black_litterman(model, [alp.View("KO", 0.001, over="PG", confidence=1)]).mean()
    assert mean["KO"] - mean["PG"] == pytest.approx(0.001)


def test_bad_views_are_named(model):
    with pytest.raises(alp.DataError, match="Did you mean 'AAPL'"):
        alp.black_litterman(model, [alp.View("APPL", 0.001)])
    with pytest.raises(alp.DataError, match="repeat each other"):
        alp.black_litterman(model, [alp.View("KO", value, confidence=1) for value in (0, 0.001)])
