"""Own returns, views, assumptions and saved models, through the commands and the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from tests.cli.test_commands import run as invoke
from tests.cli.test_universes import run

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
TABLE = Path(__file__).parents[2] / "data" / "assumptions.csv"
ASSUMED = alp.read_assumptions(TABLE)
ASSETS = ["JPM", "KO", "XOM"]
DATA = ["--sample", "stocks", "--last", 400, "--assets", ",".join(ASSETS)]
RETURNS = alp.to_returns(alp.load_sample("stocks"))[ASSETS].iloc[-400:]
OWN = {"JPM": 0.08, "KO": 0.05, "XOM": 0.07}
TYPED = "JPM=8%,KO=0.05,XOM=7%"
POLICY = "US equity=0.6,Government bonds=0.35"


def weights_of(answer):
    return pd.Series({name: row["weight"] for name, row in answer["weights"].items()})


@pytest.mark.parametrize("model", ["gaussian", "laplace", "mixture", "filtered", "historical"])
def test_expected_returns_are_annual_under_every_model(model):
    flags = ["--model", model, "--expected-returns", TYPED, "--target-return", 0.065, "--json"]
    answer = run("optimize", *DATA, *flags)
    assert weights_of(answer) @ pd.Series(OWN) == pytest.approx(0.065)
    assert any("taken as arithmetic" in note for note in answer["notes"])


def test_a_mandate_file_a_file_and_a_flag_give_the_same_views(tmp_path):
    (tmp_path / "r.csv").write_text("Asset,Expected return\nJPM,8%\nko,5%\nXOM,7%")
    (tmp_path / "v.csv").write_text("Asset,Versus,Return\nKO,JPM,1%")
    (tmp_path / "a.toml").write_text('expected_returns = "r.csv"\nviews = "v.csv"')
    (tmp_path / "b.toml").write_text(
        "expected_returns = { JPM = 0.08, KO = 0.05, XOM = 0.07 }\n"
        '[[views]]\nassets = "KO"\nover = "JPM"\nvalue = 0.01'
    )
    model = alp.Gaussian.fit(RETURNS).with_mean(pd.Series(OWN) / 252)
    model = alp.black_litterman(model, [alp.View("KO", 0.01 / 252, over="JPM")])
    best = alp.optimize(model, alp.MaxRatio(alp.Volatility())).weights
    typed = ["--expected-returns", TYPED, "--views", "KO over JPM=1%"]
    for flags in (typed, ["--mandate", tmp_path / "a.toml"], ["--mandate", tmp_path / "b.toml"]):
        flags += ["--model", "gaussian", "--objective", "max-ratio", "--json"]
        assert weights_of(run("optimize", *DATA, *flags)).to_dict() == pytest.approx(best.to_dict())


@pytest.mark.parametrize(("kind", "figure"), [("--arithmetic", "mean"), ("--compound", "median")])
def test_wealth_grows_at_the_stated_rate(kind, figure):
    flags = [
        "--every",
        "month",
        "--weights",
        "KO=1",
        "--expected-returns",
        "KO=10%",
        kind,
        "--json",
    ]
    found = run("project", *DATA, *flags, "--paths", 50_000)["projection"][f"{figure}_wealth"]
    assert found["estimate"] == pytest.approx(1.1**10, abs=4 * found["error"])


@pytest.mark.parametrize("year", [1, 12])
def test_assumptions_need_no_prices(year):
    flags = ["--assumptions", TABLE, "--periods-per-year", year, "--json"]
    answer = run("optimize", *flags, "--target-return", 0.06)
    weights = weights_of(answer)
    risky = weights.drop("cash")
    assert risky @ ASSUMED.mean + 0.03 * weights["cash"] == pytest.approx(0.06)
    (risk,) = answer["risk"].values()
    assert risk["annual_volatility"] == pytest.approx(np.sqrt(risky @ ASSUMED.cov @ risky))
    assert len(run("frontier", *flags, "--points", 3)["frontier"]) == 3
    flags += ["--weights", "US equity=1", "--account-value", 1000, "--years", 1, "--paths", 100_000]
    mean = run("project", *flags)["projection"]["mean_wealth"]
    assert mean["estimate"] == pytest.approx(1000 + 1000 * ASSUMED.mean["US equity"], abs=2)
    assert mean["error"] * 100_000**0.5 == pytest.approx(160, rel=0.02)


def test_payments_and_a_goal_are_in_the_accounts_money():
    flags = ["project", "--assumptions", TABLE, "--weights", "cash=1", "--years", 2, "--json"]
    answer = run(*flags, "--account-value", 1e6, "--payment", -1e5, "--goal", 9e5)["projection"]
    assert answer["median_wealth"]["estimate"] == pytest.approx((1.03e6 - 1e5) * 1.03 - 1e5)
    assert answer["miss_probability"]["estimate"] == 1
    assert "--account-value" in invoke(*flags, "--payment", -40_000, code=1).stderr


@pytest.mark.parametrize(
    "model", [["laplace"], ["historical"], ["filtered"], ["mixture", "--switching"]]
)
def test_a_saved_model_gives_what_its_fit_does_with_or_without_prices(model, tmp_path):
    saved = tmp_path / "m.json"
    shown = run("fit", *DATA, "--model", *model, "--save-model", saved, "--no-tests", "--json")
    assert list(shown["parameters"]) == ASSETS
    best = weights_of(run("optimize", *DATA, "--model", *model, "--json")).to_dict()
    for data in (DATA, []):
        loaded = run("optimize", *data, "--load-model", saved, "--json")
        assert weights_of(loaded).to_dict() == pytest.approx(best, abs=1e-6)


def test_a_saved_filter_follows_later_prices_and_a_backtest_starts_after_it(tmp_path):
    saved = tmp_path / "m.json"
    earlier = alp.FilteredLaplace.fit(RETURNS.iloc[:300])
    earlier.save(saved)
    best = alp.optimize(earlier.update(RETURNS.iloc[300:]).forecast(21)).weights
    loaded = run("optimize", *DATA, "--load-model", saved, "--json")
    assert weights_of(loaded).to_dict() == pytest.approx(best.to_dict(), abs=1e-6)
    run("backtest", *DATA, "--load-model", saved, "--csv", tmp_path / "r.csv", "--json")
    assert pd.read_csv(tmp_path / "r.csv").iloc[0, 0] == str(RETURNS.index[300].date())
    alp.Gaussian.fit(RETURNS).save(saved)
    assert "seen the future" in invoke("backtest", *DATA, "--load-model", saved, code=1).stderr


def test_fit_tests_the_model():
    answer = run("fit", *DATA, "--model", "gaussian", "--json")
    model = alp.Gaussian.fit(RETURNS)
    assert answer["parameters"]["KO"]["annual_mean"] == pytest.approx(252 * model.mean()["KO"])
    assert answer["estimation"]["fit"]["loglik"] == pytest.approx(model.estimation.loglik)
    assert answer["tests"]["both"]["p_value"] <= 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["optimize", *DATA, "--expected-returns", "KO=6"], "For 6%, give 0.06"),
        (["optimize", *DATA, "--expected-returns", "KOO=6%"], "Did you mean 'KO'"),
        (["optimize", *DATA, "--compound"], "need --expected-returns"),
        (["optimize", *DATA, "--assumptions", TABLE], "none of the model's assets"),
        (["optimize", "--assumptions", TABLE, "--model", "mixture"], "must be fitted"),
        (["optimize", "--assumptions", TABLE, "--half-life", 50], "option of a fit"),
        (["optimize", "--assumptions", TABLE, "--last", 50], "no price files"),
        (["backtest", "--assumptions", TABLE], "needs a history"),
        (["compare", "--assumptions", TABLE], "fits every model"),
    ],
)
def test_mistakes_are_named(words, message):
    assert message in invoke(*words, code=1).stderr


@pytest.mark.slow
def test_one_command_gives_a_committee_its_page(tmp_path):
    page = tmp_path / "page.html"
    invoke("report", "--assumptions", TABLE, "--policy", POLICY, "--max-weight", 0.35, "-o", page)
    text = page.read_text()
    mean = ASSUMED.mean[["US equity", "Government bonds"]] @ [0.6, 0.35] + 0.05 * 0.03
    assert f"<dd>{mean:.2%}</dd>" in text
    for title in ("Assumptions", "Beside the policy", "Wealth over 10 years", "is a point off"):
        assert f"{title}</h2>" in text
    assert "could not be computed" not in text


@pytest.mark.slow
def test_the_page_sets_own_returns_beside_the_history(tmp_path):
    prices = alp.load_sample("stocks")[ASSETS].iloc[-401:]
    options = {"expected_returns": pd.Series(OWN) / 252, "policy": {"KO": 1}, "years": 0.5}
    text = alp.report(prices, tmp_path / "p.html", backtest=False, **options).read_text()
    assert "8.00%</td>" in text
    assert f"{252 * RETURNS['XOM'].mean():.2%}</td>" in text
    assert "could not be computed" not in text


def test_risk_takes_any_model_and_needs_no_prices_for_an_assumed_one():
    flags = [
        "--weights",
        POLICY,
        "--marginal",
        "--trade",
        "Real estate=+5%",
        "--hedge",
        "Commodities",
    ]
    answer = run(
        "risk",
        "--assumptions",
        TABLE,
        *flags,
        "--horizon",
        3,
        "--shock",
        "US equity=-20%",
        "--json",
    )
    model = alp.AsymmetricLaplace.from_moments(ASSUMED.mean, ASSUMED.cov).with_cash(0.03)
    book = alp.Portfolio(model, {"US equity": 0.6, "Government bonds": 0.35, "cash": 0.05})
    assert answer["today"][model.name]["expected_shortfall"] == pytest.approx(
        book.expected_shortfall()
    )
    assert answer["as_of"] is None
    flags = [
        "--model",
        "gaussian",
        "--expected-returns",
        TYPED,
        "--weights",
        "KO=1",
        "--horizon",
        1,
    ]
    model = alp.Gaussian.fit(RETURNS).with_mean(pd.Series(OWN) / 252)
    today = run("risk", *DATA, *flags, "--json")["today"]["Gaussian"]
    assert today["value_at_risk"] == pytest.approx(alp.Portfolio(model, {"KO": 1}).value_at_risk())


@pytest.mark.parametrize(
    "given",
    [
        [*DATA, "--every", "month", "--expected-returns", "JPM=30%,KO=25%,XOM=20%"],
        [*DATA, "--every", "month", "--expected-returns", "JPM=30%,KO=25%", "--compound"],
        ["--assumptions", TABLE, "--periods-per-year", 12],
    ],
)
def test_a_saved_model_projects_as_the_figures_that_it_was_made_of(given, tmp_path):
    path = tmp_path / "model.json"
    run("fit", *given, "--no-tests", "--save", path, "--json")
    flags = ["--weights", "US equity=1" if TABLE in given else "JPM=1", "--paths", 500, "--json"]
    direct = run("project", *given, *flags)["projection"]
    loaded = run("project", "--load-model", path, *flags)["projection"]
    for figure in ("mean_wealth", "low_wealth"):
        assert loaded[figure] == pytest.approx(direct[figure], rel=1e-6)


def test_a_saved_model_refuses_data_in_another_currency(tmp_path):
    path = tmp_path / "model.json"
    run("fit", *DATA, "--base", "USD", "--no-tests", "--save", path, "--json")
    assert isinstance(alp.load_model(path), alp.AsymmetricLaplace)
    answer = invoke("optimize", *DATA, "--base", "EUR", "--load-model", path, code=1)
    assert "returns in USD, and the data is in EUR" in answer.output


def test_a_given_model_buys_no_asset_whose_prices_have_ended(tmp_path):
    prices = alp.load_sample("stocks")[ASSETS].iloc[-400:].copy()
    alp.Gaussian.fit(RETURNS.iloc[:200]).save(tmp_path / "model.json")
    prices.iloc[-60:, 1] = np.nan
    prices.to_csv(tmp_path / "prices.csv")
    flags = [tmp_path / "prices.csv", "--load-model", tmp_path / "model.json", "--json"]
    assert weights_of(run("optimize", *flags)).get("KO", 0) == 0
    projected = run("project", *flags, "--weights", "KO=1", "--years", 1, "--paths", 100)
    assert any("Prices have ended for KO" in warning for warning in projected["warnings"])


def test_a_projection_names_its_true_span_and_pays_for_its_first_trades():
    flags = ["--assumptions", TABLE, "--weights", "US equity=1", "--paths", 100]
    assert "After 2 years" in invoke("project", *flags, "--years", 2.4).output
    assert "is for choosing" in invoke("project", *flags, "--max-weight", 0.5, code=1).output
    free = run("project", *flags, "--json")
    paid = run("project", *flags, "--json", "--current", "Government bonds=1", "--cost", 0.005)
    free, paid = (each["projection"]["mean_wealth"]["estimate"] for each in (free, paid))
    assert paid / free == pytest.approx(0.99)


def test_a_trade_is_paid_from_the_cash_of_the_assumptions():
    flags = ["--assumptions", TABLE, "--weights", "US equity=0.9", "--trade", "US equity=+30%"]
    text = " ".join(invoke("risk", *flags).output.split())
    assert "takes 30.00% from cash" in text
    assert "20.00% of the account's value is borrowed" in text


def test_the_parts_of_a_compounded_risk_sum_to_it():
    book = alp.Portfolio(alp.AsymmetricLaplace.fit(RETURNS), [0.7, 0.5, -0.2])
    options = {"compound": True, "paths": 2000, "seed": 1}
    parts = book.horizon_risk(21, by_asset=True, **options)
    assert parts.sum().to_dict() == pytest.approx(
        book.horizon_risk(21, **options).loc[21].to_dict()
    )
