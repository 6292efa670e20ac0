"""A benchmark, inputs by date, costs and rules, through the commands and the report."""

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from tests.cli.test_commands import run as invoke
from tests.cli.test_own_assumptions import weights_of
from tests.cli.test_universes import run

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
ASSETS = ["AAPL", "BAC", "JPM", "KO", "MSFT", "PG"]
DATA = ["--sample", "stocks", "--last", 420, "--assets", ",".join(ASSETS), "--model", "gaussian"]
PRICES = alp.load_sample("stocks")[ASSETS].iloc[-421:]
RETURNS = alp.to_returns(PRICES)
DATES = RETURNS.index[::21]
RNG = np.random.default_rng(0)
SIZES = pd.DataFrame(RNG.uniform(1, 2, (20, 6)), DATES, ASSETS)
INDEX = SIZES.div(SIZES.sum(axis=1), axis=0)
FORECASTS = pd.DataFrame(RNG.uniform(0, 0.3, (20, 6)), DATES, ASSETS)
VOLUMES = 1e8 * SIZES
BILLS = pd.Series(np.linspace(0, 0.04, 20), DATES)
SECTORS = pd.Series(["IT", "Banks", "Banks", "Food", "IT", "Food"], ASSETS)
SPELLS = pd.DataFrame({"ticker": ASSETS, "start": "2000-01-03", "end": [None] * 5 + ["2022-06-01"]})
MANDATE = """
objective = "max-return"
expected_returns = "forecasts.csv"
benchmark = "index.csv"
universe = "members.csv"
sectors = "sectors.csv"
max_tracking_error = 0.08
max_active_sector = 0.05
min_weight = -0.1
risk_free = "bills.csv"
cost = 0.0005
impact = 1
volumes = "volumes.csv"
account_value = 1e7
borrow_rate = 0.01
financing_rate = "bills.csv"
"""
COSTS = alp.Costs(
    0.0005, impact=1, volumes=VOLUMES, value=1e7, borrow=0.01 / 252, financing=BILLS / 252
)
STRATEGY = alp.Strategy(
    alp.MaxReturn(),
    [
        alp.Bounds(lower=-0.1),
        alp.TrackingError(INDEX, 0.08 / 252**0.5),
        *alp.ActiveGroup.each(INDEX, SECTORS, -0.05, 0.05),
    ],
    fit=alp.Gaussian.fit,
    expected_returns=FORECASTS / 252,
    universe=SPELLS,
    cost=COSTS,
    inertia=None,
)


@pytest.fixture
def folder(tmp_path):
    (100 * INDEX).rename_axis(columns="ticker").stack().rename("weight").to_csv(
        tmp_path / "index.csv"
    )
    FORECASTS.rename(columns=str.lower).to_csv(tmp_path / "forecasts.csv")
    VOLUMES.to_csv(tmp_path / "volumes.csv")
    (100 * BILLS).rename("Rate, %").to_csv(tmp_path / "bills.csv")
    SECTORS.rename_axis("ticker").rename("sector").to_csv(tmp_path / "sectors.csv")
    SPELLS.to_csv(tmp_path / "members.csv", index=False)
    (tmp_path / "m.toml").write_text(MANDATE)
    return tmp_path


def test_a_mandate_file_gives_the_backtest_that_python_does(folder):
    flags = ["--mandate", folder / "m.toml", "--window", 200, "--capacity", "1e7,1e9", "--json"]
    answer = run("backtest", *DATA, *flags)
    test = alp.walk_forward(RETURNS, STRATEGY, window=200, rebalance=21, cost=COSTS)
    wanted = test.summary(benchmark=INDEX, risk_free=BILLS / 252)
    assert answer["performance"]["Gaussian"] == pytest.approx(wanted.to_dict(), rel=1e-5)
    total = test.brinson(INDEX, SECTORS)["total"].sum()
    assert answer["brinson"]["all"]["total"] == pytest.approx(total, rel=1e-5)
    small, large = answer["capacity"].values()
    assert small["annual_sharpe"] == pytest.approx(wanted["annual_sharpe"], rel=1e-5)
    assert large["annual_impact_cost"] > small["annual_impact_cost"]


def test_it_gives_the_weights_that_python_does_today(folder):
    answer = run("optimize", *DATA, "--mandate", folder / "m.toml", "--json")
    best = STRATEGY(RETURNS)
    wanted = best.weights.reindex(ASSETS, fill_value=0)
    assert weights_of(answer).to_dict() == pytest.approx(wanted.to_dict(), abs=1e-6)
    active = wanted - INDEX.iloc[-1]
    figures = answer["active_risk"]["Gaussian"]
    assert figures["annual_active_return"] == pytest.approx(active @ FORECASTS.iloc[-1], rel=1e-4)
    assert figures["annual_tracking_error"] == pytest.approx(
        (RETURNS @ active).std(ddof=0) * 252**0.5, rel=1e-4
    )


@pytest.mark.slow
def test_its_report_has_every_part(folder):
    invoke("report", *DATA, "--mandate", folder / "m.toml", "-o", folder / "r.html")
    page = (folder / "r.html").read_text()
    assert "could not be computed" not in page
    for words in (
        "Beside the benchmark",
        "by sector",
        "What was paid",
        "within 5% of the bench",
        "weight is at least -10%",
    ):
        assert words in page


def test_a_backtest_waits_for_a_late_input(folder):
    FORECASTS[14:].to_csv(folder / "forecasts.csv")
    flags = ["--expected-returns", folder / "forecasts.csv", "--objective", "max-ratio"]
    invoke("backtest", *DATA, *flags, "--csv", folder / "out.csv")
    assert pd.read_csv(folder / "out.csv", parse_dates=[0]).iloc[0, 0] == RETURNS.index[14 * 21 + 1]
    assert "starts on" in invoke("backtest", *DATA, *flags, "--window", 100, code=1).stderr


def test_the_least_tracking_error_to_an_index_finds_its_weights(tmp_path):
    (1 + RETURNS[["KO", "JPM"]] @ [0.7, 0.3]).cumprod().rename("Close").to_csv(tmp_path / "i.csv")
    flags = ["--benchmark", tmp_path / "i.csv", "--risk", "tracking-error", "--json"]
    weights = weights_of(run("optimize", *DATA, *flags))
    assert weights[["KO", "JPM"]].tolist() == pytest.approx([0.7, 0.3], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("equal-weight", alp.EqualWeight()),
        ("inverse-volatility", alp.InverseVolatility()),
        ("max-diversification", alp.MaxDiversification()),
        ("hierarchical", alp.HierarchicalRiskParity()),
    ],
)
def test_the_rules_keep_to_the_universe(name, objective):
    answer = run("optimize", *DATA, "--objective", name, "--universe", "AAPL,JPM,KO", "--json")
    wanted = alp.optimize(alp.Gaussian.fit(RETURNS[["AAPL", "JPM", "KO"]]), objective).weights
    assert weights_of(answer)[wanted.index].tolist() == pytest.approx(wanted.tolist())


def test_new_cash_goes_towards_given_targets_without_a_sale(tmp_path):
    (tmp_path / "h.csv").write_text("Symbol,Shares\nKO,1000\nPG,10")
    flags = ["--holdings", tmp_path / "h.csv", "--deposit", 10_000, "--cost", 0, "--json"]
    aimed = [*flags, "--targets", "KO=0.5,PG=0.5"]
    both = run("rebalance", *DATA, *aimed)["orders"]
    assert [both[name]["weight"] for name in ("KO", "PG")] == pytest.approx([0.5, 0.5], abs=0.002)
    bought = run("rebalance", *DATA, *aimed, "--no-sales")["orders"]
    assert (bought["KO"]["order"], bought["PG"]["order"]) == (0, 10_000 // PRICES["PG"].iloc[-1])
    chosen = pd.DataFrame(run("rebalance", *DATA, *flags, "--no-sales")["orders"]).T
    assert chosen["order"].min() >= 0
    assert chosen["trade"].sum() == pytest.approx(10_000, abs=200)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--impact", 1], "--impact needs --volumes"),
        (["--impact", 1, "--volumes", "volumes.csv"], "needs --account-value"),
        (["--risk", "tracking-error"], "needs --benchmark"),
        (["--benchmark", "volumes.csv", "--max-tracking-error", 0.03], "shares that sum to 1"),
        (["--expected-returns", "index.csv"], "If they are percentages"),
        (["--universe", "sectors.csv"], "column headed Date"),
        (["--cash-rate", "forecasts.csv"], "one column of rates"),
    ],
)
def test_mistakes_are_named(folder, monkeypatch, flags, words):
    monkeypatch.chdir(folder)
    assert words in invoke("optimize", *DATA, *flags, code=1).stderr


@pytest.fixture
def with_a_delisting(tmp_path):
    PRICES.assign(BAC=PRICES["BAC"][:300]).to_csv(tmp_path / "p.csv")
    return tmp_path / "p.csv"


def test_a_delisted_asset_is_no_target(with_a_delisting):
    flags = ["--cash", 1e6, "--targets", "KO=0.5,BAC=0.5"]
    assert "cannot be traded" in invoke("rebalance", with_a_delisting, *flags, code=1).stderr


@pytest.mark.parametrize("model", ["gaussian", "filtered"])
def test_the_members_that_trade_share_the_weight_of_one_that_has_ended(with_a_delisting, model):
    flags = ["--benchmark", "KO=0.3,BAC=0.4,PG=0.3", "--risk", "tracking-error", "--json"]
    answer = run("optimize", with_a_delisting, "--model", model, *flags)
    assert weights_of(answer)[["KO", "PG"]].tolist() == pytest.approx([0.5, 0.5], abs=1e-5)
    assert any("40.00% in BAC" in warning for warning in answer["warnings"])


def test_no_sales_refuses_a_holding_that_the_limits_could_not_count(tmp_path):
    (tmp_path / "h.csv").write_text("Symbol,Shares\nKO,1000\nAAPL,500")
    flags = ["--holdings", tmp_path / "h.csv", "--no-sales", "--universe", "KO,PG"]
    assert "would keep AAPL" in invoke("rebalance", *DATA, *flags, code=1).stderr


def test_a_levered_rule_pays_for_its_loan():
    flags = ["--objective", "equal-weight", "--cash-rate", 0.03, "--max-volatility", 0.4]
    flags += ["--lower", "cash=-2", "--json"]
    free = run("optimize", *DATA, *flags)
    paid = run("optimize", *DATA, *flags, "--financing-rate", 0.05)
    loan = -weights_of(free)["cash"]
    lost = free["risk"]["Gaussian"]["annual_mean"] - paid["risk"]["Gaussian"]["annual_mean"]
    assert loan > 0.5
    assert lost == pytest.approx(0.05 * loan)
    flags += ["--years", 1, "--paths", 100]
    free = run("project", *DATA, *flags)["projection"]["mean_wealth"]["estimate"]
    paid = run("project", *DATA, *flags, "--financing-rate", 0.05)["projection"]["mean_wealth"]
    assert paid["estimate"] / free == pytest.approx(np.exp(-0.05 * loan), rel=1e-3)


def test_an_active_frontier_shows_its_tracking_error():
    flags = ["--benchmark", "KO=0.5,AAPL=0.5", "--risk", "tracking-error", "--points", 3, "--json"]
    points = run("frontier", *DATA, *flags)["frontier"]
    assert points["0"]["annual_tracking_error"] == pytest.approx(0, abs=1e-5)
    assert points["2"]["annual_tracking_error"] > 0.05
