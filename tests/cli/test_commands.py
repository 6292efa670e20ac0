import csv
import json
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from typer.testing import CliRunner

import alportfolio as alp
from alportfolio.cli.app import app

STOCKS = ["--sample", "stocks", "--last", "2520"]
HOSTILE = ["<script>alert(1)</script>", "[bold]A[/x]", "=1+1", r"$\frac$", "\x1b[31mred"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def prices():
    return alp.load_sample("stocks").iloc[-330:, :5]


def run(*arguments, code=0):
    result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def as_json(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def weights_of(document):
    return {asset: row["weight"] for asset, row in document["weights"].items()}


def test_demo_prints_both_models_and_writes_the_plot(tmp_path):
    printed = run("demo").stdout
    assert re.search(r"Asymmetric Laplace +153,157\.5", printed)
    assert re.search(r"WMT +19\.47% +17\.07%", printed)
    assert (tmp_path / "frontier.png").read_bytes().startswith(b"\x89PNG")


def test_optimize_converts_annual_flags_and_says_so(models):
    document = as_json(
        "optimize", *STOCKS, "--target-return", 0.2, "--max-weight", 0.15, "--save-model", "m.json"
    )
    expected = alp.optimize(
        models["laplace"], alp.MinRisk(target_return=0.2 / 252), [alp.Bounds(upper=0.15)]
    )
    assert weights_of(document) == pytest.approx(expected.weights.to_dict())
    assert document["risk"]["Asymmetric Laplace"]["annual_mean"] == pytest.approx(0.2)
    assert (document["period"], document["periods_per_year"]) == ("day", 252)
    assert alp.load_model("m.json") == models["laplace"]


def test_a_mandate_file_equals_its_flags_and_yields_to_them(tmp_path):
    (tmp_path / "m.toml").write_text(
        'objective = "max-ratio"\nmax-weight = 0.5\nmax_turnover = 1.7\n[current]\nKO = 1\n'
        '[groups.Tech]\nassets = ["AAPL", "MSFT"]\nupper = 0.05\n'
    )
    flags = [
        "--objective",
        "max-ratio",
        "--max-turnover",
        1.7,
        "--current",
        "KO=100%",
        "--group",
        "AAPL,MSFT::0.05",
    ]
    from_file, from_flags = (
        weights_of(as_json("optimize", *STOCKS, "--max-weight", 0.22, *a))
        for a in (["--mandate", "m.toml"], flags)
    )
    assert from_file == from_flags
    assert max(from_file.values()) == 0.22
    assert from_file["AAPL"] + from_file["MSFT"] == pytest.approx(0.05)


def test_frontier_and_compare_outputs(returns, tmp_path):
    run(
        "frontier",
        *STOCKS,
        "--points",
        4,
        "--model",
        "gaussian",
        "--csv",
        "f.csv",
        "--plot",
        "f.svg",
    )
    assert pd.read_csv("f.csv")[returns.columns].sum(axis=1).to_list() == pytest.approx([1] * 4)
    assert "<svg" in (tmp_path / "f.svg").read_text()
    judged = as_json("compare", *STOCKS)["risk"]["Gaussian"]["History"]["expected_shortfall"]
    assert judged == pytest.approx(
        alp.compare(returns).risks.expected_shortfall["Gaussian", "History"]
    )


@pytest.mark.slow
def test_names_stay_text_and_weights_go_round(prices, tmp_path):
    prices.set_axis(HOSTILE, axis=1).to_csv("p.csv")
    printed = run(
        "optimize", "p.csv", "--objective", "risk-parity", "--csv", "w.csv", "--plot", "w.png"
    ).stdout
    assert "[bold]A[/x]" in printed
    assert "\x1b" not in printed
    assert "'=1+1" in [row[0] for row in csv.reader((tmp_path / "w.csv").read_text().splitlines())]
    history = as_json("risk", "p.csv", "--weights", "w.csv")["tail_risk"]["Historical"]
    series = alp.to_returns(prices).to_numpy() @ pd.read_csv("w.csv")["weight"]
    assert history["value_at_risk"] == pytest.approx(-sorted(series)[16])


def test_backtest_follows_late_listings_and_turnover_limits(prices):
    prices.iloc[:150, 0] = None
    prices.to_csv("p.csv")
    document = as_json(
        "backtest",
        "p.csv",
        "--window",
        100,
        "--rebalance",
        "quarterly",
        "--group",
        "AAPL,AMD::0.2",
        "--max-turnover",
        0.1,
        "--inertia",
        0,
    )
    ours = document["performance"]["Filtered Laplace"]
    assert ours["failed_windows"] == 0
    assert ours["annual_turnover"] == pytest.approx(1.3 / (229 / 252), rel=1e-3)
    assert "Kupiec" in document["tests"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimize"], "--sample stocks"),
        (["optimize", "nowhere.csv"], "no file nowhere.csv"),
        (["optimize", *STOCKS, "--alpha", 0.95], "Did you mean 0.05"),
        (["optimize", *STOCKS, "--max-weight", 0.01], "raise it by 0.04"),
        (["optimize", *STOCKS, "--max-weight", 20], "give 0.2"),
        (["optimize", *STOCKS, "--assets", "KO,APPL"], "Did you mean 'AAPL'"),
        (["optimize", *STOCKS, "--max-turnover", 0.1], "needs --current"),
        (["optimize", *STOCKS, "--group", "KO"], "--group must be like"),
        (["optimize", *STOCKS, "--start", "1/2/2020"], "YYYY-MM-DD"),
        (["optimize", *STOCKS, "--csv", "no/w.csv"], "no folder"),
        (["optimize", *STOCKS, "--plot", "w.doc"], "file type"),
        (["optimize", "bad.toml", "--csv", "bad.toml"], "among the input files"),
        (["optimize", *STOCKS, "--mandate", "bad.toml"], "Did you mean 'max_weight'"),
        (["optimize", "--sample", "stocks", "--last", 10], "--shrinkage auto"),
        (["frontier", *STOCKS, "--points", 10**8], "10,000"),
        (["risk", *STOCKS, "--weights", "KO=lots"], "exactly one weight"),
        (["backtest", *STOCKS, "--window", 5000], "leaves none"),
    ],
)
def test_a_mistake_gets_one_message(arguments, message, tmp_path):
    (tmp_path / "bad.toml").write_text("max_wieght = 0.2")
    result = run(*arguments, code=1)
    assert message in result.stderr
    assert result.stderr.count("Error:") == 1


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_a_folder_becomes_a_self_contained_report(prices, tmp_path):
    (tmp_path / "downloads").mkdir()
    for number, (name, close) in enumerate(zip(HOSTILE, prices.to_numpy().T, strict=True)):
        frame = pd.DataFrame(
            {"Symbol": name, "Open": close, "Close": close, "Volume": 1}, prices.index
        )
        frame.to_csv(tmp_path / "downloads" / f"{number}.csv")
    run("report", "downloads", "--min-weight", 0.05, "--title", "<i>Ours</i>")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert not page.tags & {"script", "i", "link"}
    assert all(link.startswith(("data:image/svg", "#")) for link in page.links)
    for expected in (
        HOSTILE[0],
        "<i>Ours</i>",
        "329 daily returns",
        "GTL",
        "Kupiec",
        "Filtered Laplace",
    ):
        assert expected in page.text
    assert "could not be computed" not in page.text


@pytest.mark.slow
def test_the_report_function_says_what_it_could_not_do(prices):
    with pytest.warns(alp.DataWarning, match="Tail risk' could not"):
        path = alp.report(prices.iloc[:10, :1], "r.html")
    assert "This part could not be computed. Too few" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("group = " + "[" * 5000 + "]" * 5000, "nests deeper than a mandate's 8 levels"),
        ("lower = " + "{a = " * 400 + "1" + "}" * 400, "nests deeper"),
        ("lower" + ".a" * 100_000 + " = 1", "nests deeper"),
        ("# " + "x" * 2**24, "too large: a mandate file has at most 16 MiB"),
    ],
    ids=["arrays", "tables", "keys", "size"],
)
def test_a_mandate_file_has_limits(tmp_path, text, message):
    (tmp_path / "mandate.toml").write_text(text)
    result = run("optimize", "--sample", "stocks", "--mandate", tmp_path / "mandate.toml", code=1)
    assert message in result.stderr
