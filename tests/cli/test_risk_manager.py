import pandas as pd
import pytest

import alportfolio as alp
from tests.cli.test_universes import run

NAMES = ["KO", "JPM", "XOM", "CVX"]
DATA = ["--sample", "stocks", "--assets", ",".join(NAMES), "--last", 600]
HELD = {"KO": 0.6, "XOM": 0.4}


@pytest.fixture(scope="module")
def whole():
    return alp.to_returns(alp.load_sample("stocks")[NAMES])


@pytest.fixture
def index(tmp_path):
    prices = alp.load_sample("stocks").iloc[-900:].mean(axis=1).rename("INDEX")
    prices.to_csv(tmp_path / "index.csv")
    return tmp_path / "index.csv", alp.to_returns(prices)


@pytest.mark.slow
def test_risk_answers_each_question(whole, index):
    flags = [
        "--weights",
        "KO=0.6,XOM=0.4",
        "--horizon",
        10,
        "--shock",
        "JPM=-10%",
        "--replay",
        2008,
    ]
    answers = run("risk", *DATA, *flags, "--factors", index[0], "--json")
    fitted = alp.FilteredLaplace.fit(whole.iloc[-600:, :3])
    book = alp.Portfolio(fitted.forecast(), HELD)
    assert answers["today"]["Filtered Laplace"]["value_at_risk"] == pytest.approx(
        book.value_at_risk()
    )
    assert answers["horizon"]["10"] == pytest.approx(
        fitted.horizon_risk(HELD, 10, compound=True, seed=0).loc[10].to_dict()
    )
    assert answers["stress"]["KO"] == pytest.approx(book.stress({"JPM": -0.1}).loc["KO"].to_dict())
    total = (1 + whole.loc["2008", list(HELD)] @ pd.Series(HELD)).prod() - 1
    assert sum(row["contribution"] for row in answers["replay"].values()) == pytest.approx(total)
    assert answers["worst_periods"]["1"]["return"] <= total
    beta = book.weights @ alp.exposures(whole.iloc[-600:, :3], index[1])["INDEX"]
    assert answers["attribution"]["INDEX"]["exposure"] == pytest.approx(beta)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [["--horizon", 3], ["--shock", "KO=-0.05"], ["--replay", "worst"], ["--factors", "KO"]]
)
def test_risk_leads_with_today_and_plots_the_answer(flags, tmp_path):
    printed = run("risk", *DATA, *flags, "--plot", tmp_path / "plot.png")
    assert printed.split("\n\n")[1].startswith("Risk today")
    assert "filtered Laplace model's forecast" in printed
    assert (tmp_path / "plot.png").stat().st_size > 5000


def test_a_mandate_file_takes_sectors_factors_and_drawdowns(whole, index, tmp_path):
    (tmp_path / "s.csv").write_text(
        "Ticker,Sector\nKO,Staples\nJPM,Banks\nXOM,Oil\nCVX,Oil\nGE,Other\n"
    )
    (tmp_path / "m.toml").write_text(
        'risk = "drawdown"\nsectors = "s.csv"\nmax_sector = 0.5\ngroup = ["Banks:0.2:"]\n'
        'factors = "index.csv"\nexposure = ["INDEX:0.8:"]\n'
    )
    printed = run(
        "optimize", *DATA, "--model", "historical", "--mandate", tmp_path / "m.toml", "--json"
    )
    x = whole.iloc[-600:]
    limits = [
        alp.Bounds({"JPM": 0.2}, 0.5),
        alp.Group(["XOM", "CVX"], upper=0.5),
        alp.Exposure(alp.exposures(x, index[1]), 0.8),
    ]
    best = alp.optimize(alp.Historical.fit(x), alp.MinRisk(alp.Drawdown()), limits)
    assert printed["risk"]["Historical"]["drawdown"] == pytest.approx(best.risk(alp.Drawdown()))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["index", "asset", "weights", "weights file"])
def test_a_backtest_is_measured_against_its_benchmark(whole, index, tmp_path, form):
    (tmp_path / "w.csv").write_text("asset,weight\nKO,0.6\nXOM,0.4\n")
    flag, benchmark = {
        "index": index,
        "asset": ("KO", whole["KO"]),
        "weights": ("KO=0.6,XOM=0.4", HELD),
        "weights file": (tmp_path / "w.csv", HELD),
    }[form]
    flags = ["--model", "historical", "--window", 500, "--rebalance", 50, "--benchmark", flag]
    printed = run("backtest", *DATA, *flags, "--json")
    equal = alp.walk_forward(
        whole.iloc[-600:], lambda _: [0.25] * 4, window=500, rebalance=50, cost=0.001
    )
    assert printed["active"]["Equal weights"]["beta"] == pytest.approx(
        equal.summary(benchmark=benchmark)["beta"]
    )
    assert set(printed["yearly"]["2022"]) == {
        "Equal weights",
        "Gaussian",
        "Historical",
        "Benchmark",
    }


@pytest.mark.slow
def test_the_csv_holds_the_answer_that_was_asked_for(tmp_path):
    answers = run("risk", *DATA, "--shock", "JPM=-0.1", "--csv", tmp_path / "out.csv", "--json")
    written = pd.read_csv(tmp_path / "out.csv", index_col=0)
    assert written.loc["KO"].to_dict() == pytest.approx(answers["stress"]["KO"])


@pytest.mark.slow
def test_repeated_shocks_add_up_and_limits_show_their_levels(index):
    apart, joined = (
        run("risk", *DATA, *flags, "--json")["stress"]
        for flags in (["--shock", "JPM=-5%", "--shock", "KO=2%"], ["--shock", "JPM=-5%,KO=2%"])
    )
    assert apart == joined
    limits = run("optimize", *DATA, "--factors", index[0], "--exposure", "INDEX:0.8:", "--json")[
        "limits"
    ]
    assert limits["Exposure(INDEX) >="]["level"] == pytest.approx(0.8)
