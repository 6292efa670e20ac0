"""The commands' sentence on noise."""

import json

import pytest
from typer.testing import CliRunner

from alportfolio.cli.app import app

DATA = ["--sample", "stocks", "--assets", "JPM,KO,XOM"]


def run(*arguments):
    result = CliRunner().invoke(app, [*arguments, *DATA], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_compare_prints_the_sentence_that_json_has_with_its_figures():
    document = json.loads(run("compare", "--last", "500", "--json"))
    sentence = document["notes"][-1]
    assert f"{document['differences']['Asymmetric Laplace']['es_ratio']:.3f} times" in sentence
    assert run("compare", "--last", "500").splitlines()[-1] == sentence


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name", "baseline"),
    [("laplace", "Asymmetric Laplace", "Gaussian"), ("gaussian", "Gaussian", "Equal weights")],
)
def test_backtest_holds_its_strategy_against_a_rival(model, name, baseline):
    flags = ["--model", model, "--last", "400", "--rebalance", "100", "--risk-free", "0.03"]
    document = json.loads(run("backtest", *flags, "--json"))
    own, rival = (document["performance"][key] for key in (name, baseline))
    row = document["differences"][name]
    assert row["baseline"] == baseline
    assert row["es_ratio"] == pytest.approx(own["expected_shortfall"] / rival["expected_shortfall"])
    assert row["sharpe_difference"] == pytest.approx(own["annual_sharpe"] - rival["annual_sharpe"])
    assert f"against {baseline}, {name} has {row['es_ratio']:.3f} times" in str(document["notes"])


def test_a_backtest_that_cannot_be_tested_still_runs():
    printed = run("backtest", "--model", "gaussian", "--rebalance", "100", "--last", "80")
    assert "not tested, as a 5% tail needs 100 rows" in printed
