"""With a Gaussian model, every shared feature gives skfolio's and PyPortfolioOpt's weights."""

import numpy as np
import pytest

import alportfolio as alp

skfolio = pytest.importorskip("skfolio")
pypfopt = pytest.importorskip("pypfopt")

TECH, EQUAL = ["AAPL", "AMD", "MSFT"], np.full(20, 0.05)
LEAST, SHORTS = alp.MinRisk(alp.Volatility()), alp.Bounds(-1, 1)
# The peers' own tolerances would leave their weights less exact than the comparison.
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def percent(returns):
    return 100 * returns


@pytest.fixture(scope="module")
def gaussian(percent):
    return alp.Gaussian(percent.mean(), percent.cov())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "constraints", "options", "theirs"),
    [
        (LEAST, [], {}, {}),
        (LEAST, [alp.Bounds(0.01, 0.12)], {}, {"min_weights": 0.01, "max_weights": 0.12}),
        (LEAST, [alp.Budget(0.7)], {}, {"budget": 0.7}),
        (LEAST, [alp.MinReturn(0.1)], {}, {"min_return": 0.1}),
        (LEAST, [alp.Group(TECH, 0.3)], {}, {"linear_constraints": ["AAPL + AMD + MSFT >= 0.3"]}),
        (LEAST, [SHORTS, alp.Leverage(1.1)], {}, {"min_weights": -1, "max_short": 0.05}),
        (LEAST, [], {"ridge": 0.5}, {"l2_coef": 0.5}),
        (
            LEAST,
            [alp.MaxAssets(4)],
            {},
            {
                "cardinality": 4,
                "solver": "SCIP",
                "solver_params": {"scip_params": {"numerics/feastol": 1e-9}},
            },
        ),
        (LEAST, [alp.TrackingError(EQUAL, 0.2)], {}, {"max_tracking_error": 0.2}),
        (
            LEAST,
            [alp.Custom(lambda w: w[0] >= w[9])],
            {},
            {"add_constraints": lambda w: w[0] >= w[9]},
        ),
        (
            alp.MaxRatio(risk_free=0.01),
            [],
            {},
            {"objective_function": "MAXIMIZE_RATIO", "risk_free_rate": 0.01},
        ),
        (
            alp.MaxUtility(0.1),
            [],
            {},
            {"objective_function": "MAXIMIZE_UTILITY", "risk_aversion": 0.05},
        ),
        (
            alp.MaxUtility(0.1),
            [],
            {"costs": alp.TradingCosts(EQUAL, 0.01)},
            {
                "objective_function": "MAXIMIZE_UTILITY",
                "risk_aversion": 0.05,
                "transaction_costs": 0.01,
                "previous_weights": 0.05,
            },
        ),
        (
            alp.MaxReturn(),
            [alp.RiskLimit(alp.Volatility(), 1.2)],
            {},
            {"objective_function": "MAXIMIZE_RETURN", "max_standard_deviation": 1.2},
        ),
    ],
)
def test_skfolio(percent, gaussian, objective, constraints, options, theirs):
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    aim = ObjectiveFunction[theirs.get("objective_function", "MINIMIZE_RISK")]
    peer = MeanRisk(**{"solver_params": TIGHT} | theirs | {"objective_function": aim})
    benchmark = None
    if "max_tracking_error" in theirs:
        # skfolio's tracking error is about zero, not about the mean difference.
        percent = percent - percent.mean()
        benchmark = percent @ EQUAL
    ours = alp.optimize(gaussian, objective, constraints, **options).weights
    assert ours.to_numpy() == pytest.approx(peer.fit(percent, benchmark).weights_, abs=1e-4)


def test_skfolio_risk_budgets(percent, gaussian):
    from skfolio.optimization import RiskBudgeting

    budgets = np.arange(1.0, 21)
    theirs = RiskBudgeting(risk_budget=budgets, solver_params=TIGHT).fit(percent).weights_
    ours = alp.optimize(gaussian, alp.RiskParity(alp.Volatility(), budgets)).weights
    assert ours.to_numpy() == pytest.approx(theirs, abs=1e-4)


def least_volatility_with(prepare):
    return lambda peer: (prepare(peer), peer.min_volatility())


@pytest.mark.parametrize(
    ("objective", "constraints", "options", "solve"),
    [
        (LEAST, [], {}, lambda peer: peer.min_volatility()),
        (alp.MaxRatio(risk_free=0.01), [], {}, lambda peer: peer.max_sharpe(0.01)),
        (alp.MaxUtility(0.1), [], {}, lambda peer: peer.max_quadratic_utility(0.1)),
        (alp.MinRisk(alp.Volatility(), 0.1), [], {}, lambda peer: peer.efficient_return(0.1)),
        (
            alp.MaxReturn(),
            [alp.RiskLimit(alp.Volatility(), 1.2)],
            {},
            lambda peer: peer.efficient_risk(1.2),
        ),
        (
            alp.MinRisk(alp.Volatility(), 0.05),
            [SHORTS, alp.Budget(0)],
            {},
            lambda peer: peer.efficient_return(0.05, market_neutral=True),
        ),
        (
            LEAST,
            [],
            {"ridge": 0.5},
            least_volatility_with(
                lambda peer: peer.add_objective(pypfopt.objective_functions.L2_reg, gamma=0.5)
            ),
        ),
        (
            LEAST,
            [alp.Group(TECH, 0.3)],
            {},
            least_volatility_with(
                lambda peer: peer.add_sector_constraints(
                    {t: t in TECH for t in peer.tickers}, {True: 0.3}, {}
                )
            ),
        ),
        (
            LEAST,
            [alp.Turnover(EQUAL, 0.4)],
            {},
            least_volatility_with(
                lambda peer: peer.add_constraint(
                    lambda w: pypfopt.objective_functions.transaction_cost(w, EQUAL, k=1) <= 0.4
                )
            ),
        ),
    ],
)
def test_pyportfolioopt(gaussian, objective, constraints, options, solve):
    bounds = (-1, 1) if SHORTS in constraints else (0, 1)
    peer = pypfopt.EfficientFrontier(
        gaussian.mean(), gaussian.cov(), bounds, solver="CLARABEL", solver_options=TIGHT
    )
    solve(peer)
    ours = alp.optimize(gaussian, objective, constraints, **options).weights
    assert ours.to_numpy() == pytest.approx(peer.weights, abs=1e-4)
