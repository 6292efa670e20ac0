import numpy as np
import pytest

import alportfolio as alp


def test_forecast_follows_the_documented_recursion(returns):
    x = returns.iloc[:300, :3]
    fitted = alp.FilteredLaplace.fit(x)
    long_run = variance = (x["AMD"] ** 2).mean()
    for value in x["AMD"]:
        weight = 0.04 * (1.5 if value < 0 else 0.5 if value > 0 else 1)
        variance = 0.03 * long_run + weight * min(value**2, 16 * variance) + 0.93 * variance
    expected = variance * fitted.residual_model.cov().loc["AMD", "AMD"]
    assert fitted.forecast().cov().loc["AMD", "AMD"] == pytest.approx(expected)


def test_updates_by_row_and_in_bulk_agree(returns):
    fitted = stepwise = alp.FilteredLaplace.fit(returns[:"2020-01"])
    crash = returns["2020-02":"2020-03"]
    for _, row in crash.iterrows():
        stepwise = stepwise.update(row[::-1])
    assert stepwise.forecast() == fitted.update(crash).forecast()
    calm, stressed = (alp.optimize(model.forecast()).std() for model in (fitted, stepwise))
    assert stressed > 2.5 * calm
    with pytest.raises(alp.DataError, match="only the new rows"):
        stepwise.update(crash.iloc[-1])


def test_gaps_and_wide_panels_fit(returns):
    x = returns.iloc[:15].copy()
    x.iloc[:5, 0] = np.nan
    assert alp.optimize(alp.FilteredLaplace.fit(x).forecast()).weights.sum() == pytest.approx(1)


def test_the_likelihood_is_that_of_the_returns(returns):
    x = returns.iloc[:400, :4]
    options = {"shrinkage": None, "mean_shrinkage": None, "half_life": None}
    unfiltered = alp.FilteredLaplace.fit(x, reaction=0, **options)
    assert unfiltered.estimation.loglik == pytest.approx(
        alp.AsymmetricLaplace.fit(x).estimation.loglik
    )


def test_the_optimiser_asks_for_the_forecast(returns):
    with pytest.raises(alp.DataError, match=r"forecast\(\)"):
        alp.optimize(alp.FilteredLaplace.fit(returns.iloc[:100, :2]))
