import json
import pickle
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import alportfolio as alp
from alportfolio.models.interface import stretched
from alportfolio.models.regimes import chain

STICKY = np.array([[0.98, 0.02], [0.08, 0.92]])
WEIGHTS = np.array([0.7, 0.5, -0.2])


def two_regimes(transition=None, probabilities=(0.8, 0.2)):
    calm = alp.AsymmetricLaplace(
        {"A": 0.001, "B": 0.0005, "C": 0}, 1e-4 * (0.3 + 0.7 * np.eye(3)), [0, 0.001, 0]
    )
    wild = alp.AsymmetricLaplace(
        {"A": -0.004, "B": -0.002, "C": 0.001}, 9e-4 * (0.7 + 0.3 * np.eye(3)), [0.002, -0.003, 0]
    )
    return alp.LaplaceMixture([calm, wild], probabilities, transition=transition)


def tail(outcomes, alpha):
    quantile = np.quantile(outcomes, alpha)
    return -quantile, -outcomes[outcomes <= quantile].mean()


@pytest.fixture(scope="module")
def mixture(returns):
    return alp.LaplaceMixture.fit(returns)


@pytest.fixture(scope="module")
def switching(returns):
    return alp.LaplaceMixture.fit(returns, switching=True)


def test_the_check_values():
    calm = alp.AsymmetricLaplace([0.001], [[0.008**2]])
    wild = alp.AsymmetricLaplace([-0.002], [[0.02**2]])
    book = alp.Portfolio(alp.LaplaceMixture([calm, wild], [0.8, 0.2]), [1])
    for source in (book, book.law):
        risks = [
            f(a) for a in (0.05, 0.01) for f in (source.value_at_risk, source.expected_shortfall)
        ]
        assert risks == pytest.approx([0.01672558, 0.02901619, 0.03647347, 0.05133222], abs=5e-9)
        shape = source.std(), source.skewness(), source.kurtosis()
        assert shape == pytest.approx((0.01158620, -0.526416, 12.558067), rel=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([0.001, 0.05, 0.5]))
def test_risks_and_their_contributions_match_quadrature(seed, alpha):
    """The locations are far enough apart to put the quantile on either side of a corner."""
    rng = np.random.default_rng(seed)
    parts = [
        alp.AsymmetricLaplace(
            rng.normal(0, 0.5, 2), np.diag(rng.uniform(0.2, 4, 2)), rng.normal(0, 2, 2)
        )
        for _ in range(3)
    ]
    chances = rng.dirichlet([2, 2, 2])
    model = alp.LaplaceMixture(parts, chances)
    weights = rng.normal(size=2)
    book = alp.Portfolio(model, weights)
    laws = [part.law(weights) for part in parts]
    peers = [stats.laplace_asymmetric(law.kappa, law.loc, law.scale) for law in laws]
    var = book.value_at_risk(alpha)
    assert chances @ [peer.cdf(-var) for peer in peers] == pytest.approx(alpha)
    edges = [-var - 400, *sorted(law.loc for law in laws if law.loc < -var), -var]
    area = sum(
        integrate.tanhsinh(
            lambda x: sum(p * q.cdf(x) for p, q in zip(chances, peers, strict=True)), *ends
        ).integral
        for ends in pairwise(edges)
    )
    assert book.expected_shortfall(alpha) == pytest.approx(var + area / alpha, rel=1e-7)
    assert book.law.expected_shortfall(alpha) == pytest.approx(book.expected_shortfall(alpha))
    assert book.law.value_at_risk(alpha, "short") == pytest.approx(
        alp.Portfolio(model, -weights).value_at_risk(alpha)
    )
    levels = np.linspace(0.01, 0.99, 50)
    assert book.law.cdf(book.law.ppf(levels)) == pytest.approx(levels)
    assert book.law.kurtosis() == pytest.approx(book.kurtosis())
    for risk in (alp.VaR(alpha), alp.ES(alpha)):
        up, down = (alp.Portfolio(model, weights * [1 + h, 1]).risk(risk) for h in (1e-6, -1e-6))
        assert book.contributions(risk)[0] == pytest.approx((up - down) / 2e-6, abs=1e-6)


def test_draws_density_and_regime_table_agree_with_the_closed_forms():
    model = two_regimes()
    draws = model.sample(400_000, seed=0)
    book = alp.Portfolio(model, WEIGHTS)
    outcomes = draws.to_numpy() @ WEIGHTS
    assert draws.cov().to_numpy() == pytest.approx(model.cov().to_numpy(), rel=0.03)
    assert tail(outcomes, 0.01)[1] == pytest.approx(book.expected_shortfall(0.01), rel=0.02)
    assert tail(book.law.sample(400_000, 1), 0.01) == pytest.approx(tail(outcomes, 0.01), rel=0.03)
    row = pd.Series({"A": 0.01, "B": np.nan, "C": np.nan})
    assert model.logpdf(row) == pytest.approx(model.law({"A": 1}).logpdf(0.01))
    table = book.by_regime(0.01)
    assert table["tail_share"].sum() == pytest.approx(1)
    assert table["probability"] @ table["mean"] == pytest.approx(book.mean())
    alone = alp.Portfolio(model.components[1], WEIGHTS)
    assert table.loc["wild", "expected_shortfall"] == pytest.approx(alone.expected_shortfall(0.01))
    with pytest.raises(alp.DataError, match="no regimes"):
        alone.by_regime()


def test_the_fit_has_the_samples_moments_and_its_tails(returns, mixture, models):
    assert mixture.mean().to_numpy() == pytest.approx(returns.mean().to_numpy(), rel=1e-10)
    assert mixture.cov().to_numpy() == pytest.approx(returns.cov(ddof=0).to_numpy(), rel=1e-10)
    assert mixture.estimation.loglik == pytest.approx(mixture.logpdf(returns).sum())
    equal = np.full(20, 0.05)
    for alpha, allowed in ((0.05, 0.05), (0.01, 0.1)):
        past = tail(returns.to_numpy() @ equal, alpha)[1]
        assert mixture.law(equal).expected_shortfall(alpha) == pytest.approx(past, rel=allowed)
    assert models["laplace"].law(equal).expected_shortfall(0.01) < 0.85 * past


def test_units_and_order_do_not_matter(returns, mixture):
    other = alp.LaplaceMixture.fit(100 * returns[returns.columns[::-1]])
    assert other.probabilities.to_numpy() == pytest.approx(mixture.probabilities.to_numpy(), 1e-4)
    weights = alp.optimize(other).weights[returns.columns]
    assert weights.to_numpy() == pytest.approx(alp.optimize(mixture).weights.to_numpy(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [False, True])
def test_the_fit_recovers_a_chain(gaps):
    truth = two_regimes(STICKY)
    draws = truth.sample(20_000, seed=1)
    if gaps:
        draws.iloc[:8000, 0] = np.nan
        draws.iloc[::7, 1] = np.nan
    fitted = alp.LaplaceMixture.fit(draws, switching=True)
    assert fitted.probabilities.to_numpy() == pytest.approx([0.8, 0.2], abs=0.03)
    assert fitted.transition.to_numpy() == pytest.approx(STICKY, abs=0.015)
    for own, true in zip(fitted.components, truth.components, strict=True):
        assert own.law(WEIGHTS).std() == pytest.approx(true.law(WEIGHTS).std(), rel=0.07)


def test_weights_count_as_repeated_rows_do(returns):
    weights = np.where(np.arange(2520) >= 1260, 1.0, 0)
    weighted = alp.LaplaceMixture.fit(returns, weights=weights)
    assert weighted == alp.LaplaceMixture.fit(returns.iloc[1260:]).marginal(returns.columns)


def test_more_assets_than_rows_and_a_steady_earner(returns):
    rng = np.random.default_rng(0)
    wide = returns.iloc[-800:-650].to_numpy() @ rng.dirichlet(np.ones(20), 200).T
    wide += rng.laplace(0, 0.01, wide.shape)
    model = alp.LaplaceMixture.fit(wide, shrinkage="auto")
    assert model.mean().to_numpy() == pytest.approx(wide.mean(axis=0))
    assert model.law(np.ones(200)).std() == pytest.approx(wide.sum(axis=1).std(), rel=0.05)
    with pytest.raises(alp.DataError, match=r"Too few rows.*shrinkage"):
        alp.LaplaceMixture.fit(wide)
    bills = returns.assign(BILL=1e-4 + rng.normal(0, 1e-5, 2520))
    model = alp.LaplaceMixture.fit(bills)
    assert model.law({"BILL": 1}).std() == pytest.approx(1e-5, rel=0.05)
    assert model.law({"BILL": 1}).skewness() == pytest.approx(0, abs=0.2)
    assert model.probabilities["wild"] < 0.2


def test_an_ended_asset_gets_no_weight(returns):
    ended = returns.copy()
    ended.iloc[-300:, ended.columns.get_loc("JNJ")] = np.nan
    model = alp.LaplaceMixture.fit(ended)
    rebuilt = alp.LaplaceMixture(model.components, model.probabilities)
    for each in (model, rebuilt):
        with pytest.warns(alp.DataWarning, match="ended for JNJ"):
            assert alp.optimize(each).weights["JNJ"] == 0


def test_own_means_cash_and_marginals_keep_the_shape(mixture):
    book = {"KO": 0.6, "AAPL": 0.4}
    before = mixture.law(book)
    changed = mixture.marginal(["KO", "AAPL"]).with_mean({"KO": 0.001}).with_cash(1e-4)
    shift = 0.6 * (0.001 - mixture.mean()["KO"])
    after = changed.law(book | {"cash": 2})
    assert after.expected_shortfall() == pytest.approx(before.expected_shortfall() - shift - 2e-4)
    assert after.kurtosis() == pytest.approx(before.kurtosis())
    assert changed.cov()["cash"].tolist() == [0, 0, 0]
    wider = stretched(mixture, 2).law(book)
    assert (wider.mean(), wider.std(), wider.skewness()) == pytest.approx(
        (before.mean(), 2 * before.std(), before.skewness())
    )


def test_views_give_the_gaussians_mean_and_covariance(mixture):
    views = [alp.View("KO", 0.001, over="PEP")]
    blended = alp.black_litterman(mixture, views)
    normal = alp.black_litterman(mixture.gaussian(), views)
    assert blended.mean().to_numpy() == pytest.approx(normal.mean().to_numpy())
    assert blended.cov().to_numpy() == pytest.approx(normal.cov().to_numpy())
    assert blended.law({"KO": 1}).kurtosis() > 8


@pytest.mark.slow
def test_stress_matches_the_draws_near_the_shock():
    model = two_regimes()
    draws = model.sample(2_000_000, seed=2)
    near = draws[(draws["A"] + 0.04).abs() < 0.002].to_numpy() @ WEIGHTS
    table = alp.Portfolio(model, WEIGHTS).stress({"A": -0.04})
    assert table["contribution"].sum() == pytest.approx(near.mean(), rel=0.015)
    assert table["std_contribution"].sum() == pytest.approx(near.std(), rel=0.03)


@pytest.mark.parametrize("transition", [None, STICKY])
def test_horizons_match_simulated_paths(transition):
    first = np.array([0.3, 0.7])
    model = two_regimes(transition, first)
    book = alp.Portfolio(model.with_cash(0.001), [*WEIGHTS, 0.5])
    rng = np.random.default_rng(3)
    laws = [part.law(WEIGHTS) for part in model.components]
    wild = rng.uniform(size=200_000) < first[1]
    total = np.zeros(len(wild))
    table = book.horizon_risk(10, 0.025)
    for step in table.index:
        total += 0.0005 + np.where(wild, *(law.sample(len(wild), rng) for law in laws[::-1]))
        chances = first[1] if transition is None else transition[1 * wild, 1]
        wild = rng.uniform(size=len(wild)) < chances
        assert table.loc[step, "mean"] == pytest.approx(total.mean(), abs=6e-4)
        simulated = total.std(), *tail(total, 0.025)
        assert table.loc[step].tolist()[1:] == pytest.approx(simulated, rel=0.02)
    parts = book.horizon_risk(10, 0.025, by_asset=True)
    moved = alp.Portfolio(book.model, book.weights * [1.0001, 1, 1, 1]).horizon_risk(10, 0.025)
    slopes = (moved.loc[10] - table.loc[10]) / 1e-4
    assert parts.loc["A"].to_numpy() == pytest.approx(slopes.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("steps", [2, 3, 21, 2520])
def test_the_inversion_is_exact_for_one_law(steps):
    law = two_regimes().components[1]
    twice = alp.LaplaceMixture([law, law], [0.8, 0.2], transition=STICKY)
    own, exact = (
        alp.Portfolio(model, WEIGHTS).horizon_risk(steps, 0.01, by_asset=True).to_numpy()
        for model in (twice, law)
    )
    assert own == pytest.approx(exact, abs=1e-6 * exact.max())


def test_the_recursions_match_a_sum_over_every_path():
    rng = np.random.default_rng(0)
    likelihoods = rng.uniform(size=(6, 3))
    first, *transition = rng.dirichlet(np.ones(3), 4)
    transition = np.array(transition)
    chances = np.zeros((6, 3))
    moves = np.zeros((3, 3))
    for path in map(np.array, product(range(3), repeat=6)):
        steps = path[:-1], path[1:]
        chance = first[path[0]] * transition[steps].prod() * likelihoods[range(6), path].prod()
        chances[range(6), path] += chance
        np.add.at(moves, steps, chance)
    known = chain.filtered(likelihoods, first, transition)
    smoothed, counted = chain.smoothed(likelihoods, known, first, transition, np.ones(6))
    assert smoothed == pytest.approx(chances / chances[0].sum())
    assert counted == pytest.approx(moves / chances[0].sum())
    assert known[-1] == pytest.approx(smoothed[-1])


def test_a_given_model_reads_the_regime_by_bayes_rule():
    calm, wild = two_regimes().components
    model = alp.LaplaceMixture([wild, calm], [0.2, 0.8], transition=STICKY[::-1, ::-1])
    rows = model.sample(30, seed=0)
    rows.iloc[5, 0] = np.nan
    chances = np.array([0.8, 0.2])
    expected = []
    for _, row in rows.iterrows():
        chances = chances * [calm.pdf(row), wild.pdf(row)]
        expected.append(chances / chances.sum())
        chances = expected[-1] @ STICKY
    table = model.regime_probabilities(rows)
    assert table.columns.tolist() == ["calm", "wild"]
    assert table.to_numpy() == pytest.approx(np.array(expected))


def test_probabilities_use_no_later_row_and_updates_follow_them(returns, switching):
    table = switching.regime_probabilities(returns)
    pd.testing.assert_frame_equal(switching.regime_probabilities(returns[:1801]), table[:1801])
    assert switching.today.to_numpy() == pytest.approx(table.iloc[-1].to_numpy())
    early = alp.LaplaceMixture.fit(returns.iloc[:-720], switching=True)
    later = returns.iloc[-720:-700].copy()
    later.iloc[3] = 0
    later.iloc[7, :12] = np.nan
    updated = early.with_cash().update(later.iloc[:-1]).update(later.iloc[-1])
    seen = early.regime_probabilities(pd.concat([returns.iloc[:-720], later]))
    assert updated.today.to_numpy() == pytest.approx(seen.iloc[-1].to_numpy())
    assert seen.iloc[-17].tolist() == seen.iloc[-18].tolist()
    with pytest.raises(alp.DataError, match="only the new rows"):
        early.update(returns.iloc[-800:])
    with pytest.raises(alp.DataError, match="prices"):
        early.update(later + 100)


def test_a_forecast_averages_the_chain(switching):
    transition = switching.transition.to_numpy()
    ahead = [switching.today @ np.linalg.matrix_power(transition, h) for h in range(1, 22)]
    assert switching.forecast(21).probabilities.to_numpy() == pytest.approx(np.mean(ahead, axis=0))
    long_run = switching.probabilities.to_numpy()
    assert long_run @ transition == pytest.approx(long_run)
    assert switching.forecast(10**8).probabilities.to_numpy() == pytest.approx(long_run, 1e-5)
    stormy = two_regimes(STICKY, [0, 1]).forecast()
    drawn = stormy.sample(50_000, seed=0)["A"].std()
    assert drawn == pytest.approx(stormy.law({"A": 1}).std(), rel=0.03)


@pytest.mark.slow
def test_daily_forecasts_in_a_backtest_follow_the_chain(returns):
    rows = returns.loc[:"2020-04-30", ["KO", "JPM", "XOM"]]
    fit = partial(alp.LaplaceMixture.fit, switching=True)
    run = alp.walk_forward(rows, alp.Strategy(fit=fit), window=len(rows) - 60, rebalance=60)
    risks = run.risk_forecasts(fit=fit)["expected_shortfall"]
    model = fit(rows.iloc[:-60]).update(rows.iloc[-60:-30])
    assert risks.iloc[30] == pytest.approx(
        model.forecast().law(run.holdings.iloc[30]).expected_shortfall(0.01)
    )
    assert risks.iloc[30] > 1.1 * risks.iloc[0]


def test_saved_mixtures_carry_on(returns, mixture, tmp_path):
    fitted = alp.LaplaceMixture.fit(returns.iloc[:-9], switching=True, mean_shrinkage="auto")
    for model in (mixture, fitted, fitted.forecast(5).with_cash(1e-4), two_regimes(STICKY)):
        path = model.save(tmp_path / "model.json")
        loaded = alp.load_model(path)
        assert loaded == model == pickle.loads(pickle.dumps(model))
        assert loaded.estimation == model.estimation
        pd.testing.assert_frame_equal(loaded.sample(50, seed=0), model.sample(50, seed=0))
    loaded = alp.load_model(fitted.save(path))
    assert loaded.update(returns.iloc[-9:]) == fitted.update(returns.iloc[-9:]) != fitted
    assert len(pickle.dumps(mixture)) < returns.size
    document = json.loads(path.read_text())
    document["switching"]["today"] = [0.5, 0.6]
    path.write_text(json.dumps(document))
    with pytest.raises(alp.DataError, match="damaged: today must be"):
        alp.load_model(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probabilities": [0.5, 0.6]}, "sum to 1; got 0.5"),
        ({"probabilities": [1.2, -0.2]}, "from 0 to 1"),
        ({"probabilities": [np.nan, 1]}, "from 0 to 1"),
        ({"probabilities": [1]}, "each of the 2 regimes"),
        ({"transition": [[0.9, 0.1], [0, 1]]}, "never leaves the wild regime.*positive chance"),
        ({"transition": np.eye(2)}, "never leaves the calm"),
        ({"transition": STICKY.T}, "row of transition for the calm regime"),
        ({"transition": [0.5, 0.5]}, "2 by 2 matrix"),
    ],
)
def test_bad_chances_are_named(options, message):
    with pytest.raises(alp.DataError, match=message):
        two_regimes(**options)


def test_components_are_aligned_by_label_and_checked():
    model = two_regimes()
    calm, wild = model.components
    assert alp.LaplaceMixture([calm, wild.marginal(["C", "A", "B"])], [0.8, 0.2]) == model
    for parts, message in (
        ([calm, wild.marginal(["A", "B"])], "component 2: C is missing"),
        ([calm, wild.gaussian()], "an AsymmetricLaplace model"),
        ([calm.with_cash(0), wild.with_cash(1e-4)], "cash must be riskless, at one rate"),
        (calm, "a list of AsymmetricLaplace"),
    ):
        with pytest.raises(alp.DataError, match=message):
            alp.LaplaceMixture(parts, [0.8, 0.2])


def test_samples_that_cannot_be_fitted(returns, mixture):
    with pytest.raises(alp.DataError, match=r"Too few rows for 3 regimes.*fewer regimes"):
        alp.LaplaceMixture.fit(returns.iloc[:60, :3], regimes=3)
    with pytest.raises(alp.DataError, match="the weights leave 29"):
        alp.LaplaceMixture.fit(returns, half_life=10)
    broken = np.random.default_rng(0).laplace(0, 0.003, (600, 3))
    broken[400:] *= 6
    with pytest.raises(alp.DataError, match=r"never leaves the wild regime.*without switching"):
        alp.LaplaceMixture.fit(broken, switching=True)
    with pytest.raises(alp.DataError, match="switching=True"):
        mixture.update(returns.iloc[-1])


def test_thin_tails_are_said(returns, mixture):
    assert not mixture.estimation.notes
    normal = np.random.default_rng(0).normal(0, 0.01, (1000, 4))
    currencies = alp.to_returns(alp.load_sample("currencies")).iloc[-2520:]
    for thin in (normal, currencies):
        with pytest.warns(alp.DataWarning, match="thinner tails than one Laplace law"):
            assert alp.LaplaceMixture.fit(thin).estimation.converged


def test_every_model_has_its_gaussian(returns, mixture, models):
    others = models["free"].with_cash(1e-4), alp.Historical.fit(returns)
    for model in (mixture, *others):
        normal = model.gaussian()
        assert isinstance(normal, alp.Gaussian)
        pd.testing.assert_series_equal(normal.mean(), model.mean())
        pd.testing.assert_frame_equal(normal.cov(), model.cov())
    with pytest.raises(alp.DataError, match="without any variance"):
        alp.Historical.fit(returns.iloc[:10]).gaussian()


@pytest.mark.slow
def test_a_filtered_gaussian_has_the_same_volatilities(returns):
    rows = returns.iloc[-560:, :4]
    run = alp.walk_forward(rows, alp.Strategy(), window=500, rebalance=30)
    laplace = run.risk_forecasts(0.01)
    normal = run.risk_forecasts(0.01, fit=lambda past: alp.FilteredLaplace.fit(past).gaussian())
    assert normal["volatility"].to_numpy() == pytest.approx(laplace["volatility"].to_numpy())
    assert (normal["value_at_risk"] < 0.9 * laplace["value_at_risk"]).all()
    filtered = alp.FilteredLaplace.fit(rows.iloc[:-1])
    own = filtered.gaussian().update(rows.iloc[-1]).forecast(5)
    assert own == filtered.update(rows.iloc[-1]).forecast(5).gaussian()
    with pytest.raises(alp.DataError, match="pass its forecast"):
        alp.optimize(filtered.gaussian())


def test_own_means_hold_in_every_forecast(returns, tmp_path):
    stormy = alp.LaplaceMixture.fit(returns.loc[:"2020-03-20"], switching=True)
    own = alp.load_model(stormy.with_mean({"KO": 3e-4}).save(tmp_path / "model.json"))
    ahead = own.with_cash().marginal(["PG", "KO"]).forecast()
    assert ahead.mean().tolist() == pytest.approx([stormy.forecast().mean()["PG"], 3e-4])
    assert ahead.law({"KO": 1}).std() == pytest.approx(stormy.forecast().law({"KO": 1}).std())
    assert alp.Portfolio(ahead, {"KO": 1}).horizon_risk(252, by_asset=True)["mean"][
        "KO"
    ] == pytest.approx(252 * 3e-4)
    viewed = alp.black_litterman(stormy, [alp.View("AAPL", 5e-4, confidence=1)])
    assert viewed.forecast(21).mean()["AAPL"] == pytest.approx(5e-4)
    with pytest.raises(alp.DataError, match="forecast cannot be updated"):
        ahead.update(returns.loc["2020-03-23", ["PG", "KO"]])


def test_what_is_nearly_cash_hardly_moves_the_regimes(returns):
    stocks = returns[["JPM", "KO"]]
    bill = np.random.default_rng(0).normal(2e-5, 1e-4, len(stocks))
    bill[-1] = -0.004
    alone, beside = (
        alp.LaplaceMixture.fit(table, switching=True).regime_probabilities(table)["wild"]
        for table in (stocks, stocks.assign(BILL=bill))
    )
    assert (alone - beside).iloc[:-1].abs().max() < 0.1
    # The bill's last loss is 40 of its own volatilities, yet no sign of a wild market.
    assert beside.iloc[-1] < 0.5


def test_regimes_that_do_not_differ_are_said():
    steady = two_regimes().components[0].sample(300, seed=0)
    with pytest.warns(alp.DataWarning, match="found no regimes"):
        alp.LaplaceMixture.fit(steady, switching=True)
