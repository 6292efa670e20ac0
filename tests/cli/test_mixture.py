"""The mixture on the command line and in the report."""

import json

import pytest
from typer.testing import CliRunner

import alportfolio as alp
from alportfolio.cli.app import app

ASSETS = ["JPM", "KO", "XOM"]
DATA = ["--sample", "stocks", "--assets", ",".join(ASSETS), "--last", "1000"]
MIXTURE = ["--model", "mixture"]


def run(*arguments, code=0):
    result = CliRunner().invoke(app, [*map(str, arguments), *DATA], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output if code else result.stdout


def test_optimize_forecasts_the_holding_time_from_todays_regime(returns, tmp_path):
    mandate = tmp_path / "mandate.toml"
    mandate.write_text("regimes = 2\nswitching = true\nholding_periods = 5\n")
    saved = tmp_path / "model.json"
    found = json.loads(
        run("optimize", *MIXTURE, "--mandate", mandate, "--save-model", saved, "--json")
    )
    model = alp.LaplaceMixture.fit(returns[ASSETS].iloc[-1000:], switching=True)
    best = alp.optimize(model.forecast(5))
    assert found["weights"]["KO"]["weight"] == pytest.approx(best.weights["KO"], abs=1e-6)
    assert found["regimes"]["wild"]["today"] == pytest.approx(model.today["wild"])
    assert found["regimes"]["wild"]["long_run"] == pytest.approx(model.probabilities["wild"])
    assert "an average day among the next 5" in str(found["notes"])
    assert alp.load_model(saved).today.tolist() == pytest.approx(model.today.tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["optimize", *MIXTURE, "--objective", "min-kurtosis"],
        ["frontier", *MIXTURE, "--risk", "var", "--points", "2"],
        ["compare", "--mixture", "--regimes", "3", "--risk", "var"],
        ["rebalance", *MIXTURE, "--cash", "10000", "--risk", "var"],
    ],
)
def test_every_table_says_what_is_not_proven(arguments):
    assert "Not proven optimal" in run(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimize", "--switching"], "--switching needs --model mixture"),
        (["compare", "--regimes", "3"], "--regimes needs --model mixture, or compare --mixture"),
        (["optimize", *MIXTURE, "--free-location"], "no meaning for the mixture"),
    ],
)
def test_an_idle_flag_is_refused(arguments, message):
    assert message in run(*arguments, code=1)


def test_an_understated_risk_recommends_the_mixture():
    assert "--model mixture" in run("optimize", "--alpha", "0.01")
    assert "--model mixture" not in run("optimize", *MIXTURE, "--alpha", "0.01")


@pytest.mark.slow
def test_the_report_shows_the_regimes_and_the_noise(tmp_path):
    page = tmp_path / "report.html"
    options = [
        "--switching",
        "--objective",
        "max-skewness",
        "--window",
        "700",
        "--rebalance",
        "150",
    ]
    run("report", *MIXTURE, *options, "-o", page)
    text = page.read_text("utf-8")
    for words in (
        "Regimes over time",
        "Share of the tail",
        "Not proven",
        "Out of sample and against",
    ):
        assert words in text
    assert "could not be computed" not in text


def test_the_frontier_of_a_shape():
    found = json.loads(
        run("frontier", *MIXTURE, "--objective", "min-kurtosis", "--points", 3, "--json")
    )
    kurtoses = [point["kurtosis"] for point in found["frontier"].values()]
    assert kurtoses == sorted(set(kurtoses), reverse=True)
    assert found["frontier"]["2"]["proven"] is False
    other = json.loads(run("frontier", "--objective", "min-kurtosis", "--points", 2, "--json"))
    assert "This is the frontier of 5% ES" in other["warnings"][0]
