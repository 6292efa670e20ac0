"""Our optimiser inside scikit-learn, and skfolio's estimators and plain weights in our backtest."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

pytest.importorskip("skfolio")
import sklearn
from skfolio.model_selection import CombinatorialPurgedCV, WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, InverseVolatility, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from alportfolio.interop.skfolio import LaplaceOptimization

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
FOLDS = WalkForward(train_size=300, test_size=100)
walk = partial(alp.walk_forward, window=300, rebalance=100)


@pytest.fixture(scope="module")
def x(returns):
    return returns[["AAPL", "JPM", "KO", "XOM", "PFE"]].iloc[-600:]


@pytest.fixture(scope="module")
def ragged(x):
    """AAPL lists late, JPM has a gap, and KO ends."""
    table = x.copy()
    table.iloc[:220, 0] = np.nan
    table.iloc[350:353, 1] = np.nan
    table.iloc[450:, 2] = np.nan
    return table


def fold_weights(path):
    return np.array([portfolio.weights for portfolio in path.portfolios])


@pytest.mark.parametrize(
    ("model", "fit"),
    [
        ("laplace", alp.AsymmetricLaplace.fit),
        ("gaussian", alp.Gaussian.fit),
        ("student", alp.MultivariateT.fit),
        ("mixture", alp.LaplaceMixture.fit),
        ("historical", alp.Historical.fit),
        ("filtered", lambda x, **options: alp.FilteredLaplace.fit(x, **options).forecast(21)),
        (alp.Gaussian, alp.Gaussian.fit),
        (alp.Historical.fit, alp.Historical.fit),
    ],
)
def test_each_model_gives_the_weights_of_optimize_and_takes_purged_folds(x, ragged, model, fit):
    mandate = alp.MinRisk(alp.ES(0.1)), [alp.Bounds(upper=0.6)]
    estimator = sklearn.clone(LaplaceOptimization(*mandate, model=model)).set_params(half_life=200)
    expected = alp.optimize(fit(x, half_life=200), *mandate).weights.to_numpy()
    fitted = pickle.loads(pickle.dumps(estimator.fit(x)))
    assert fitted.weights_ == pytest.approx(expected, abs=1e-7)
    gains = x @ expected
    assert fitted.score(x) == pytest.approx(gains.mean() / gains.std(), rel=1e-5)
    paths = cross_val_predict(estimator, ragged, cv=CombinatorialPurgedCV(3, 2, purged_size=5))
    assert [len(path.returns) for path in paths] == [600, 600]
    assert all(np.isfinite(path.returns).all() for path in paths)


def test_a_hole_in_the_training_rows_is_only_rows_left_out(x):
    folds = CombinatorialPurgedCV(4, 2, purged_size=5, embargo_size=5)
    trains = [x.iloc[train] for train, _ in folds.split(x)]
    assert max(np.diff(train.index).max() for train in trains) > pd.Timedelta(days=200)
    least = alp.MinRisk(alp.Volatility())
    for train in trains:
        ours = LaplaceOptimization(least, model="gaussian").fit(train)
        peer = MeanRisk(scale_objective=1e4).fit(train)
        assert ours.weights_ == pytest.approx(peer.weights_, abs=5e-4)


def test_a_search_scores_what_we_would_by_hand(x):
    grid = {"shrinkage": [None, 0.9], "objective": [alp.MinRisk(), alp.InverseVolatility()]}
    search = GridSearchCV(LaplaceOptimization(), grid, cv=FOLDS, error_score="raise").fit(x)
    results = search.cv_results_
    for params, score in zip(results["params"], results["mean_test_score"], strict=True):
        ratios = []
        for train, test in FOLDS.split(x):
            model = alp.AsymmetricLaplace.fit(x.iloc[train], shrinkage=params["shrinkage"])
            gains = x.iloc[test] @ alp.optimize(model, params["objective"]).weights
            ratios.append(gains.mean() / gains.std())
        assert score == pytest.approx(np.mean(ratios))


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("cash", [None, 1e-4])
def test_previous_weights_pass_from_fold_to_fold(x, as_array, cash):
    mandate = alp.MaxReturn(), [alp.RiskLimit(alp.Volatility(), 0.02), alp.Bounds(upper=0.5)]
    estimator = LaplaceOptimization(*mandate, max_turnover=0.1, cash=cash)
    path = cross_val_predict(estimator, x.to_numpy() if as_array else x, cv=FOLDS)
    trades = np.abs(np.diff(fold_weights(path)[:, :5], axis=0)).sum(axis=1)
    assert trades.max() == pytest.approx(0.1)


@pytest.mark.parametrize("limit", [0.004, 0.025])
def test_cash_earns_and_borrowing_costs(x, limit):
    limits = [alp.RiskLimit(alp.Volatility(), limit), alp.Bounds({"cash": None})]
    estimator = LaplaceOptimization(
        alp.EqualWeight(), limits, cash=2e-4, portfolio_params={"transaction_costs": 1e-5}
    )
    weights = estimator.fit(x).weights_
    assert abs(1 - weights.sum()) > 0.5
    gains = x @ weights + (1 - weights.sum()) * 2e-4 - 1e-5 * weights.sum()
    assert estimator.predict(x).returns == pytest.approx(gains.to_numpy())
    assert estimator.score(x) == pytest.approx((gains.mean() - 2e-4) / gains.std())
    own = alp.Strategy(alp.EqualWeight(), limits, cash=2e-4, fit=alp.AsymmetricLaplace.fit)
    assert walk(x, estimator).returns.tolist() == pytest.approx(walk(x, own).returns.tolist())


def test_young_and_ended_assets_get_no_weight(ragged):
    path = cross_val_predict(LaplaceOptimization(alp.EqualWeight()), ragged, cv=FOLDS)
    assert (4 * fold_weights(path)).round(6).tolist() == [
        [0, 1, 1, 1, 1],
        [0.8] * 5,
        [1, 1, 0, 1, 1],
    ]


def test_a_mandate_may_name_what_a_pipeline_drops(x):
    caps = [alp.Bounds(upper=dict.fromkeys(x.columns, 0.4))]
    pipeline = make_pipeline(
        SelectKExtremes(k=3), LaplaceOptimization(None, caps, all_assets=x.columns, inertia=0.05)
    )
    with sklearn.config_context(transform_output="pandas"):
        path = cross_val_predict(pipeline, x, cv=FOLDS)
        with pytest.raises(alp.DataError, match="unknown asset"):
            pipeline.set_params(laplaceoptimization__all_assets=None).fit(x)
    assert fold_weights(path).shape == (3, 3)
    assert fold_weights(path).max() == pytest.approx(0.4)
    assert len({tuple(portfolio.assets) for portfolio in path.portfolios}) > 1


def test_inputs_by_date_warn_on_earlier_rows(x):
    caps = pd.DataFrame(0.5, x.index, x.columns)
    fitted = LaplaceOptimization(None, [alp.Bounds(upper=caps)]).fit(x.iloc[300:])
    with pytest.warns(alp.DataWarning, match="look ahead"):
        fitted.predict(x.iloc[:300])


def test_failures_are_named_or_fall_back(x):
    for options, words in [
        ({"model": "laplase"}, "Did you mean 'laplace'"),
        ({"model": alp.Gaussian.fit(x)}, "fitted afresh"),
        ({"model": "historical", "shrinkage": 0.5}, "Historical.fit.*shrinkage"),
        ({"previous_weights": [1, 0]}, "previous_weights"),
    ]:
        with pytest.raises(alp.DataError, match=words):
            LaplaceOptimization(**options).fit(x)
    with pytest.raises(NotFittedError):
        LaplaceOptimization().predict(x)
    estimator = LaplaceOptimization(cash=1e-4, fallback=EqualWeighted()).fit(x)
    estimator.set_params(constraints=[alp.Bounds(0.3)]).fit(x)
    assert estimator.portfolio_ is None
    assert estimator.predict(x).weights.tolist() == [0.2] * 5
    with pytest.raises(ValueError, match="feature names"):
        estimator.predict(x.iloc[:, ::-1])


@pytest.mark.parametrize("numbered", [False, True])
def test_a_backtest_of_an_estimator_has_skfolios_own_weights(x, numbered):
    table = x.set_axis([9, 7, 5, 3, 1], axis=1) if numbered else x
    estimator = MeanRisk()
    expected = fold_weights(cross_val_predict(estimator, x, cv=FOLDS))
    assert walk(table, estimator).weights.to_numpy() == pytest.approx(expected)
    assert not hasattr(estimator, "weights_")
    pipeline = make_pipeline(SelectKExtremes(k=3), InverseVolatility())
    with sklearn.config_context(transform_output="pandas"):
        path = cross_val_predict(pipeline, x, cv=FOLDS)
    expected = pd.DataFrame([p.weights_dict for p in path.portfolios], columns=x.columns)
    assert walk(table, pipeline).weights.to_numpy() == pytest.approx(expected.fillna(0).to_numpy())


def test_a_search_in_a_backtest_tunes_on_each_window_alone(x):
    inner = WalkForward(train_size=200, test_size=100)
    search = GridSearchCV(LaplaceOptimization(), {"half_life": [30, 300]}, cv=inner)
    run = walk(x, search)
    for row, (train, _) in enumerate(FOLDS.split(x)):
        expected = search.fit(x.iloc[train]).best_estimator_.weights_
        assert run.weights.iloc[row].to_numpy() == pytest.approx(expected)


def test_an_estimator_gets_the_drifted_holdings(x):
    run = walk(x, MeanRisk(max_turnover=0.01))
    assert 0.01 < run.turnover.iloc[1:].max() <= 5 * 0.01 + 1e-6
    assert walk(x, MeanRisk()).turnover.iloc[1:].max() > 0.1


@pytest.mark.parametrize(
    "options", [{}, {"raise_on_failure": False}, {"fallback": EqualWeighted()}]
)
def test_an_estimator_that_takes_no_gaps_gets_the_complete_rows(ragged, options):
    with pytest.warns(alp.DataWarning, match="complete rows"):
        run = walk(ragged, InverseVolatility(**options))
    for row, absent in enumerate([["AAPL"], [], ["KO"]]):
        inverse = 1 / ragged.iloc[100 * row :][:300].drop(columns=absent).dropna().std()
        expected = (inverse / inverse.sum()).reindex(ragged.columns, fill_value=0)
        assert run.weights.iloc[row].tolist() == pytest.approx(expected.tolist())


def test_an_estimator_that_takes_gaps_gets_every_row(ragged):
    own = alp.Strategy(fit=alp.AsymmetricLaplace.fit, inertia=None)
    ours = walk(ragged, LaplaceOptimization()).weights.to_numpy()
    assert ours == pytest.approx(walk(ragged, own).weights.to_numpy())


def test_gaps_that_leave_too_few_rows_cost_the_worst_asset_its_place(x):
    table = x.iloc[:400].copy()
    table.iloc[:120, 0] = np.nan
    table.iloc[150:250, 1] = np.nan
    with pytest.warns(alp.DataWarning, match="200 complete rows of 300, and without AAPL"):
        assert walk(table, InverseVolatility()).weights["AAPL"].iloc[0] == 0


@pytest.mark.slow
def test_workers_give_the_same_answers(ragged):
    for strategy in (MeanRisk(), {"JPM": 0.5, "XOM": 0.5}):
        assert walk(ragged, strategy, n_jobs=2).returns.equals(walk(ragged, strategy).returns)


def test_what_is_no_single_optimiser_is_refused(x):
    for estimator, words in [
        (MeanRisk, "not its class"),
        (SelectKExtremes(), "no portfolio weights"),
        (MeanRisk(efficient_frontier_size=3), "3 portfolios"),
    ]:
        with pytest.raises(alp.DataError, match=words):
            walk(x, estimator)
