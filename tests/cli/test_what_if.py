"""The `risk` command's marginal risks, trades, hedges, causes of change, and amounts of money."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from tests.cli.test_commands import run

NAMES = ["KO", "JPM", "XOM", "CVX"]
PRICES = alp.load_sample("stocks")[NAMES].iloc[-401:]
RETURNS = alp.to_returns(PRICES)
DATA = ["--sample", "stocks", "--assets", ",".join(NAMES), "--last", 400]
HELD = {"KO": 0.9, "XOM": -0.2}
INLINE = ["--weights", "KO=0.9,XOM=-0.2"]
SINCE = ["--since", "2022-06"]


def risk(*flags, data=DATA):
    return json.loads(run("risk", *data, *flags, "--json").stdout)


def table(document, key):
    return pd.DataFrame(document[key]).T


def book(weights=HELD, assets=NAMES, end=None):
    return alp.Portfolio(alp.FilteredLaplace.fit(RETURNS.loc[:end, assets]).forecast(), weights)


@pytest.mark.slow
def test_each_answer_is_the_librarys_and_in_money_too():
    flags = ["--marginal", "--trade", "JPM=+2%", "--trade", "KO=-5000", "--hedge", "CVX"]
    flags += [*SINCE, "--earlier-weights", "JPM=1", "--horizon", 5, "--shock", "JPM=-10%"]
    found = risk(*INLINE, *flags, "--replay", 2022, "--account-value", 1e5, "--base", "USD")
    held = book()
    assert (found["account_value"], found["currency"]) == (1e5, "USD")
    assert (found["as_of"], found["since"]) == ("2022-12-28", "2022-06-30")
    slopes = table(found, "marginal")["marginal_risk"]
    assert slopes.to_dict() == pytest.approx(held.marginal_risk().to_dict())
    after = book({"KO": 0.85, "XOM": -0.2, "JPM": 0.02}).expected_shortfall()
    assert found["trade_risk"]["after"]["expected_shortfall"] == pytest.approx(after)
    assert found["hedge"]["CVX"]["change"] == pytest.approx(held.hedge("CVX").weights["CVX"])
    causes = held.risk_change(book({"JPM": 1}, end="2022-06"))
    parts = table(found, "risk_change")["expected_shortfall"]
    assert parts.to_dict() == pytest.approx(causes.to_dict())
    assert parts.sum() == pytest.approx(found["since_risk"]["change"]["expected_shortfall"])
    keys = "today horizon horizon_contributions stress replay worst_periods marginal trade"
    for key in f"{keys} trade_risk hedge hedge_risk risk_change since_risk".split():
        figures = table(found, key)
        amounts = figures.filter(like="_money").columns
        assert len(amounts), key
        for name in amounts:
            shares = figures[name.removesuffix("_money")]
            assert figures[name].to_list() == pytest.approx(list(1e5 * shares))


@pytest.mark.slow
def test_without_a_value_nothing_is_in_money():
    found = risk(*INLINE, "--horizon", 3, "--shock", "KO=-5%", "--marginal")
    assert found["account_value"] is None
    assert "_money" not in json.dumps(found)
    assert "also has 2 asset(s) that are not held" in " ".join(found["notes"])


@pytest.mark.slow
def test_a_trade_that_borrows_says_so():
    assert (
        "20.00% of the account's value is borrowed"
        in risk(*INLINE, "--trade", "KO=50%")["warnings"][-1]
    )


@pytest.mark.slow
def test_selling_everything_leaves_no_risk():
    found = risk(*INLINE, "--trade", "KO=-90%,XOM=20%", "--hedge", "KO,XOM")
    for key in ("trade_risk", "hedge_risk"):
        assert found[key]["after"]["expected_shortfall"] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_value_needs_no_weights():
    printed = run("risk", *DATA, "--account-value", 2e6, "--base", "EUR").stdout
    assert re.search(r"account of 2,000,000.00 EUR, they are [\d,.]+ EUR", printed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "flags", "value"),
    [
        ("Ticker,Value\nKO,6000\nXOM,-1000\nCash,3000\n", [], 8000),
        ("Ticker,Value\nKO,6000\nXOM,2000\n", ["--cash", 500], 8500),
        ("Ticker,Value\nKO,6000\nXOM,2000\n", ["--account-value", 9000], 9000),
        ("Ticker,Value,Weight\nKO,6001,66.7%\nXOM,3000,33.3%\n", [], 9001),
        ("Ticker,Shares\nKO,100\nXOM,50\n", [], PRICES.iloc[-1][["KO", "XOM"]] @ [100, 50]),
        ("Ticker,Weight\nKO,0.6\nXOM,0.4\n", [], None),
        ("Ticker,Weight\nKO,0.6\nXOM,0.4\n", ["--account-value", 700], 700),
    ],
)
def test_the_value_comes_from_the_holdings(text, flags, value, tmp_path):
    (tmp_path / "held.csv").write_text(text)
    assert risk("--weights", tmp_path / "held.csv", *flags)["account_value"] == pytest.approx(value)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "sign"), [("long", 1), ("short", -1)])
def test_the_earlier_weights_are_the_same_shares_and_cash(side, sign):
    weights = sign * pd.Series(HELD)
    shares = weights / PRICES.iloc[-1][weights.index]
    values = shares * PRICES.loc["2022-06-30", weights.index]
    expected = values / (values.sum() + 1 - weights.sum())
    found = table(risk(*INLINE, *SINCE, "--side", side), "since_weights")["weight_before"]
    assert found.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.slow
def test_the_earlier_date_sees_no_later_row_or_price(tmp_path):
    (tmp_path / "then.csv").write_text("Ticker,Shares\nKO,100\nXOM,50\n")
    changed = PRICES.copy()
    changed.iloc[-100:] *= np.exp(np.random.default_rng(0).normal(0.1, 0.02, (100, 4)))
    changed.to_csv(tmp_path / "changed.csv")
    flags = [*INLINE, *SINCE, "--earlier-weights", tmp_path / "then.csv"]
    before = risk(*flags, data=[tmp_path / "changed.csv"])["since_risk"]["before"]
    then = risk(
        "--weights", tmp_path / "then.csv", "--end", "2022-06", data=[tmp_path / "changed.csv"]
    )
    assert before == pytest.approx(risk(*flags)["since_risk"]["before"])
    assert before["value_at_risk"] == pytest.approx(
        then["today"]["Filtered Laplace"]["value_at_risk"]
    )


@pytest.mark.slow
def test_young_and_ended_assets_are_named(tmp_path):
    ragged = PRICES.copy()
    ragged.loc[:"2022-07", "JPM"] = np.nan
    ragged.loc["2022-10":, "CVX"] = np.nan
    ragged.to_csv(tmp_path / "p.csv")
    flags = ["--weights", "KO=0.5,JPM=0.5", *SINCE]
    refusal = run("risk", tmp_path / "p.csv", *flags, code=1).stderr
    assert "JPM has no returns up to 2022-06-30" in refusal
    found = risk(
        *flags, "--earlier-weights", "KO=0.5,CVX=0.5", "--marginal", data=[tmp_path / "p.csv"]
    )
    assert "Only one date's model has CVX, JPM" in " ".join(found["notes"])
    assert "no marginal risk for CVX" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--trade", "KO=2"], r"Write KO=\+2%"),
        (["--trade", "KO=5000"], "give --account-value"),
        (["--trade", "KO=€5000", "--account-value", 1e5], "--trade"),
        (["--trade", "KO=5,000", "--account-value", 1e5], "--trade"),
        (["--trade", "KOO=2%"], "--trade: unknown asset 'KOO'. Did you mean 'KO'"),
        (["--hedge", "SPY"], "--hedge: unknown asset"),
        (["--hedge", ","], "at least one"),
        (["--since", "2022"], "before the last"),
        (["--since", "1980"], "--since must be"),
        (["--since", "June"], "--since must be"),
        (["--earlier-weights", "KO=1"], "needs --since"),
        ([*SINCE, "--earlier-weights", "GE=1"], "--earlier-weights: unknown"),
        (["--account-value", -5], "--account-value"),
        (["--account-value", "nan"], "--account-value"),
        (["--cash", 5], "need a file"),
    ],
)
def test_a_doubtful_question_is_refused(flags, words):
    assert re.search(words, run("risk", *DATA, *INLINE, *flags, code=1).stderr)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--marginal"], ["--trade", "KO=1%"], ["--hedge", "CVX"], SINCE])
def test_each_answer_has_a_plot_and_a_table(flags, tmp_path):
    run("risk", *DATA, *INLINE, *flags, "--plot", tmp_path / "a.png", "--csv", tmp_path / "a.csv")
    assert (tmp_path / "a.png").stat().st_size > 5000
    assert len(pd.read_csv(tmp_path / "a.csv")) > 1
