import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.allocation.analysis.stress import stress_of_mixes
from alportfolio.reporting.verdicts import backtest_verdict
from tests.cli.test_commands import run
from tests.cli.test_rebalance import DATA, EXAMPLE

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
PRICES = alp.load_sample("stocks").iloc[-301:][["JPM", "KO", "XOM", "AMD"]]
RETURNS = alp.to_returns(PRICES)


def words(source):
    return " ".join(
        html.unescape(re.sub("<style.*</style>|<[^>]*>", " ", source, flags=re.S)).split()
    )


@pytest.mark.slow
def test_the_first_screen_shows_what_the_backtest_tested(tmp_path):
    prices = PRICES.rename(columns={"KO": "例<b>\x1b"})
    limits = [alp.Bounds(-0.3, 0.8), alp.Leverage(1.5), alp.Group("JPM", upper=0.1, name="Banks")]
    source = alp.report(prices, tmp_path / "r.html", constraints=limits).read_text("utf-8")
    returns, strategy = alp.to_returns(prices), alp.Strategy(constraints=limits)
    best = strategy(returns)
    result = alp.walk_forward(returns, strategy, window=150, expanding=True, rebalance=21)
    fitted = alp.FilteredLaplace.fit(returns)
    plain = alp.Portfolio(fitted.forecast(), result.last_holdings()).std()
    corrected = result.forecast().std()
    first = words(source.split("<section")[0])
    shown = float(re.search(r"Annual volatility today ([\d.]+)%", first)[1]) / 100
    today = alp.Portfolio(fitted.forecast(), best.weights).std() * 252**0.5
    assert shown == pytest.approx(today * corrected / plain, rel=0.03)
    assert f"{(returns @ best.weights).std(ddof=0) * 252**0.5:.1%}"[:-2] in first
    assert f"XOM {best.weights['XOM']:.1%}" in first
    assert "too short to confirm" in first
    for sentence in (
        "It may sell short. Each asset's weight is between -30% and 80%.",
        "Longs plus shorts are at most 150%. The total weight of Banks is at most 10%.",
    ):
        assert sentence in words(source)
    assert "could not be computed" not in source
    images = [base64.b64decode(data) for data in re.findall('base64,([^"]+)', source)]
    assert sum("例<b>" in "".join(ElementTree.fromstring(i).itertext()) for i in images) >= 3


@pytest.mark.slow
def test_given_holdings_are_reported_as_they_are(tmp_path):
    held = {"KO": 0.7, "AMD": -0.2, "cash": 0.5}
    page = alp.report(PRICES, tmp_path / "r.html", holdings=held, benchmark=RETURNS["JPM"])
    text = words(page.read_text("utf-8"))
    assert (
        "KO 70.0% AMD -20.0% It holds 2 asset(s), 70% long and 20% short, and 50.0% in cash" in text
    )
    assert "Against the benchmark" in text
    assert "could not be computed" not in text


@pytest.mark.slow
def test_trades_without_a_backtest(tmp_path):
    flags = [*DATA, "--holdings", EXAMPLE, "--max-weight", 0.2]
    run("rebalance", *flags, "--csv", tmp_path / "o.csv")
    run("report", *flags, "--no-backtest", "-o", tmp_path / "r.html")
    orders = pd.read_csv(tmp_path / "o.csv", index_col=0).query("order != 0")
    first = words((tmp_path / "r.html").read_text("utf-8").split("<section")[0])
    largest = orders["trade"].abs().idxmax()
    assert f"{largest} {orders['order'][largest]:+g}" in first
    assert "There is no backtest" in first


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "hits", "verdict"),
    [(2000, 22, "supports"), (2000, 45, "does not"), (2000, 4, "finds"), (300, 3, "is too short")],
)
def test_the_verdict_follows_the_record(days, hits, verdict):
    frame = pd.DataFrame({"realized": -2.0 * (np.arange(days) < hits), "value_at_risk": 1.0})
    frame.attrs["alpha"] = 0.01
    half, whole = (
        alp.walk_forward(RETURNS, lambda _, w=w: {"KO": w}, window=200, rebalance=1)
        for w in (0.5, 1)
    )
    sentence = backtest_verdict(frame, alp.backtest_risk(frame), half, whole, "day")[1]
    assert sentence.startswith(f"The backtest {verdict}")
    assert "50% below" in sentence


def test_a_mix_of_one_asset_is_that_assets_stress():
    book = alp.Portfolio(
        alp.AsymmetricLaplace.fit(RETURNS, free_location=True), [0.1, 0.6, 0.5, -0.2]
    )
    table = stress_of_mixes(book.model, book.weights.to_numpy(), {"JPM": np.eye(4)[0]}, -0.1)
    expected = book.stress({"JPM": -0.1})[["contribution", "std_contribution"]].sum()
    assert table.loc["JPM"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize(("loss", "verdict"), [(1.5, "these risk figures"), (3, "the VaR, but")])
def test_the_verdict_claims_no_es_that_its_test_rejects(loss, verdict):
    losses = np.append(loss + np.linspace(-0.3, 0.3, 20), np.zeros(1980))
    frame = pd.DataFrame({"realized": -losses, "value_at_risk": 1.0, "expected_shortfall": 1.5})
    frame.attrs["alpha"] = 0.01
    run = alp.walk_forward(RETURNS, lambda _: {"KO": 1}, window=200, rebalance=50)
    assert (
        f"supports {verdict}"
        in backtest_verdict(frame, alp.backtest_risk(frame), run, run, "day")[1]
    )
