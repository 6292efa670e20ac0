import json

import numpy as np
import pytest
from typer.testing import CliRunner

import alportfolio as alp
from alportfolio.cli.app import app

NAMES = ["KO", "JPM", "MSFT", "PEP"]
STOCKS = ["--sample", "stocks", "--last", "1000"]


def run(*arguments):
    result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


@pytest.fixture
def messy(tmp_path):
    """KO ends at row 300, JPM has a wrong price at row 100, and PEP misses one at row 150."""
    prices = alp.load_sample("stocks").iloc[-1001:][NAMES].copy()
    prices.iloc[300:, 0] = prices.iloc[150, 3] = np.nan
    prices.iloc[100, 1] *= 10
    prices.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def test_warnings_concern_the_rows_in_use(messy):
    whole = run("optimize", messy, "--json")
    assert whole["warnings"][0].startswith("Wrong prices, which distort every asset's risk: JPM")
    recent = run("optimize", messy, "--last", 800, "--json")
    assert [text[:24] for text in recent["warnings"]] == ["Prices have ended for KO"]
    assert recent["weights"]["KO"]["weight"] == 0
    assert "Left out KO" in run("optimize", messy, "--last", 500, "--json")["warnings"][0]
    cleaned = run("optimize", messy, "--set-aside", "spikes", "--json")
    assert not any("JPM" in text for text in cleaned["warnings"] if "span" not in text)


def test_a_general_floor_in_a_mandate_file_does_not_insist(messy, tmp_path):
    (tmp_path / "m.toml").write_text("min_weight = 0.25\n[lower]\nMSFT = 0.5\n")
    weights = run("optimize", messy, "--mandate", tmp_path / "m.toml", "--json")["weights"]
    assert [weights[name]["weight"] for name in NAMES] == pytest.approx([0, 0.25, 0.5, 0.25])


@pytest.mark.slow
def test_a_backtest_under_a_turnover_limit_survives_a_delisting(messy):
    flags = ["--max-turnover", 0.05, "--window", 250, "--rebalance", 63]
    performance = run("backtest", messy, *flags, "--json")["performance"]
    assert {row["failed_windows"] for row in performance.values()} == {0}
    assert "rebalances on 2021-01-15, 2021-07-15" in run(
        "backtest", messy, "--rebalance", "2021-01-15,2021-07-15"
    )


@pytest.mark.slow
@pytest.mark.parametrize("command", ["optimize", "frontier", "compare"])
def test_an_understated_risk_is_said_plainly(command):
    printed = run(command, *STOCKS)
    assert "istory" in printed.partition("understates")[0]
    assert "--method moments to match the history's volatility" in printed
    assert "its volatility" not in run(command, *STOCKS, "--method", "moments")
    assert "understates" not in run("optimize", "--sample", "currencies", "--last", 1000)


def test_the_history_and_the_costs_are_in_the_output(returns):
    flags = ["--current", "KO=1", "--cost", 0.001]
    document = run("optimize", *STOCKS, *flags, "--json")
    weights = np.array([row["weight"] for row in document["weights"].values()])
    model, paid = (
        document["risk"]["Asymmetric Laplace"],
        0.001 * 2 * (1 - document["weights"]["KO"]["weight"]),
    )
    past = np.sort(returns.iloc[-1000:] @ weights) - paid / 21
    assert document["history"]["History"]["expected_shortfall"] == pytest.approx(-past[:50].mean())
    assert model["annual_mean_before_costs"] - model["annual_mean"] == pytest.approx(12 * paid)
    assert "spread over 21 day(s)" in run("optimize", *STOCKS, *flags)


def test_a_holding_that_ended_before_the_rows_used_is_reinvested(messy):
    flags = ["--last", 500, "--current", "KO=0.5,JPM=0.5", "--max-turnover", 0.1, "--json"]
    assert run("optimize", messy, *flags)["weights"]["JPM"]["weight"] == pytest.approx(0.45)


def test_a_halt_does_not_tighten_the_caps_on_the_rest(tmp_path):
    prices = alp.load_sample("stocks").iloc[-400:][[*NAMES, "JNJ"]].copy()
    prices.iloc[280:330, 4] = np.nan
    prices.to_csv(tmp_path / "p.csv")
    flags = ["--window", 250, "--max-weight", 0.4, "--max-turnover", 0.1, "--model", "gaussian"]
    assert (
        run("backtest", tmp_path / "p.csv", *flags, "--json")["performance"]["Gaussian"][
            "failed_windows"
        ]
        == 0
    )


@pytest.mark.parametrize(("flags", "rate"), [([], "auto"), (["--inertia", 0.3], 0.3)])
def test_optimize_takes_todays_step_of_the_strategy(tmp_path, flags, rate):
    (tmp_path / "held.csv").write_text("asset,weight\nKO,0.5\nAMD,0.5\n")
    held = ["--current", tmp_path / "held.csv", "--cost", 0]
    printed = run("optimize", *STOCKS, "--model", "filtered", *held, *flags, "--json")["weights"]
    returns = alp.to_returns(alp.load_sample("stocks")).iloc[-1000:]
    expected = alp.Strategy(inertia=rate)(returns, {"KO": 0.5, "AMD": 0.5}).weights
    assert [printed[name]["weight"] for name in expected.index] == pytest.approx(expected, abs=1e-6)
