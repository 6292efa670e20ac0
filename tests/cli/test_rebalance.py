import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.plot import fonts
from tests.cli.test_commands import run as invoke
from tests.cli.test_universes import run

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
EXAMPLE = Path(__file__).parents[2] / "data" / "positions.csv"
DATA = ["--sample", "stocks", "--last", 400]
PRICES = alp.load_sample("stocks")


def test_the_example_goes_from_positions_to_the_strategys_orders(tmp_path):
    flags = ["--max-weight", 0.2, "--min-trade", 500, "--csv", tmp_path / "o.csv", "--json"]
    answer = run("rebalance", *DATA, "--holdings", EXAMPLE, *flags)
    shares = pd.read_csv(EXAMPLE, skiprows=3, index_col=0)["Quantity"].dropna()
    values = shares * PRICES.iloc[-1][shares.index]
    strategy = alp.Strategy(constraints=[alp.Bounds(upper=0.2)])
    best = strategy(alp.to_returns(PRICES).iloc[-400:], values / (values.sum() + 2500))
    orders = best.orders(PRICES, 2500, holdings=shares, fee=0.001, min_trade=500)
    written = pd.read_csv(tmp_path / "o.csv", index_col=0)
    assert written["order"].to_dict() == orders.table["order"].to_dict()
    traded = written["order"] * written["price"]
    assert answer["totals"]["account"]["cost"] == pytest.approx(0.001 * traded.abs().sum())
    left = 2500 - traded.sum() - 0.001 * traded.abs().sum()
    assert 0 <= answer["totals"]["account"]["cash_after"] == pytest.approx(left)
    after = alp.Portfolio(best.model, written["weight"]).expected_shortfall()
    risks = {k: v["Filtered Laplace"]["expected_shortfall"] for k, v in answer["risk"].items()}
    assert risks["Before"] > risks["After"] == pytest.approx(after)


@pytest.mark.parametrize(
    ("text", "flags", "sold"),
    [
        ("Ticker,Shares\nKO,100\nAMD,7.5", [], {"AMD": -7.5}),
        ("Ticker,Shares,Price\nKO,100,62\nGONE,3,10", [], {"GONE": -3}),
        ("Ticker,Value\nKO,5000\nAMD,625.7", [], {"AMD": -10}),
        ("Ticker,Weight\nKO,0.8\nAMD,0.1", ["--account-value", 6257], {"AMD": -10}),
    ],
)
def test_holdings_outside_the_model_are_sold(text, flags, sold, tmp_path):
    (tmp_path / "h.csv").write_text(text)
    flags = [*flags, "--assets", "KO,PEP", "--max-turnover", 0.3, "--holdings", tmp_path / "h.csv"]
    orders = run("rebalance", *DATA, *flags, "--json")["orders"]
    assert {name: orders[name]["order"] for name in sold} == pytest.approx(sold)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Ticker,Quantity,Price,Value\nKO,100,62.609,6260.9\nBOND,1000,101.5,1015", 7275.9),
        ("Ticker,Shares,Weight\nKO,100,50%\nCash,,50%", 12521.8),
        ("Ticker,Quantity,Price\nKO,100,62.609\nCash,,500", 6760.9),
    ],
)
def test_the_account_is_worth_what_the_file_says(text, value, tmp_path):
    (tmp_path / "h.csv").write_text(text)
    answer = run(
        "rebalance", *DATA, "--assets", "KO,PEP", "--holdings", tmp_path / "h.csv", "--json"
    )
    assert answer["totals"]["account"]["value"] == pytest.approx(value)


def test_a_new_account_and_mistakes(tmp_path):
    orders = run("rebalance", *DATA, "--cash", 1e6, "--lot", 100, "--cost", 0, "--json")["orders"]
    assert all(row["order"] % 100 == 0 <= row["order"] for row in orders.values())
    assert 0.97e6 < sum(row["trade"] for row in orders.values()) <= 1e6
    file = tmp_path / "h.csv"
    for text, flags, message in (
        ("Ticker,Weight\nKO,1", [], "--account-value"),
        ("Ticker,Shares\nKO,1\nPEPP,1", [], "Did you mean 'PEP'"),
        ("Ticker,Shares\nKO,1", ["--csv", file], "among the input files"),
        ("Ticker,Shares\nKO,1", ["--cash", -500], "The account is worth"),
    ):
        file.write_text(text)
        assert message in invoke("rebalance", *DATA, "--holdings", file, *flags, code=1).stderr


def test_current_weights_from_share_counts_are_shown_with_the_changes(tmp_path):
    (tmp_path / "h.csv").write_text("Symbol\tQty\nKO\t10\nXOM\t20\nCash\t100", "utf-16")
    table = pd.DataFrame(
        run("optimize", *DATA, "--current", tmp_path / "h.csv", "--json")["weights"]
    ).T
    values = PRICES.iloc[-1][["KO", "XOM"]] * [10, 20]
    assert table["current"][values.index].tolist() == pytest.approx(
        list(values / (values.sum() + 100))
    )
    assert table["change"].tolist() == pytest.approx(list(table["weight"] - table["current"]))


@pytest.mark.slow
def test_wide_names_stay_whole_in_tables_and_pipes(tmp_path):
    names = ["例示自動車", "见本科技", "견본전자"]
    PRICES.iloc[-100:, :3].set_axis(names, axis=1).to_csv(tmp_path / "p.csv")
    arguments = ["optimize", str(tmp_path / "p.csv"), "--min-weight", "0.1"]
    assert all(name in invoke(*arguments).stdout for name in names)
    command = [sys.executable, "-m", "alportfolio", *arguments, "--csv", "-"]
    piped = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert names[0] in piped.stdout.decode()


def test_a_name_that_no_font_has_gets_one_plain_warning(monkeypatch):
    monkeypatch.setattr(fonts, "_font_with", lambda _: None)
    with pytest.warns(alp.DataWarning, match="No installed font"):
        assert fonts.drawable("Société 例") == "Société □"


def test_other_spellings_of_a_holding_are_matched_or_named(tmp_path):
    text = EXAMPLE.read_text().replace("KO,", "ko,").replace("PG,", "PG.N,")
    (tmp_path / "h.csv").write_text(text)
    answer = run("rebalance", *DATA, "--holdings", tmp_path / "h.csv", "--json")
    assert answer["orders"]["KO"]["held"] == 310.5
    assert any("PG.N may be PG" in warning for warning in answer["warnings"])


def test_orders_read_back_as_holdings_say_that_they_lack_the_cash(tmp_path):
    file, flags = tmp_path / "o.csv", ["rebalance", *DATA, "--assets", "KO,PEP", "--budget", 0.8]
    first = run(*flags, "--cash", 1e6, "--csv", file, "--json")["totals"]["account"]
    assert any("sum to 80.0%" in w for w in run(*flags, "--holdings", file, "--json")["warnings"])
    again = run(*flags, "--holdings", file, "--cash", first["cash_after"], "--json")
    assert again["totals"]["account"]["turnover"] < 0.002
    assert not any("sum to" in warning for warning in again["warnings"])


@pytest.mark.parametrize("stale", [False, True])
def test_values_that_are_not_the_last_prices_are_named(tmp_path, stale):
    ko, xom = PRICES[["KO", "XOM"]].iloc[-300 if stale else -1]
    (tmp_path / "h.csv").write_text(f"Symbol,Qty,Value\nKO,100,{100 * ko}\nXOM,100,{100 * xom}")
    answer = run("optimize", *DATA, "--current", tmp_path / "h.csv", "--json")
    assert any("share counts at the last prices" in w for w in answer["warnings"]) == stale


@pytest.mark.parametrize("text", ["Value\nKO,62609\nPEP,-53784", "Shares\nKO,1000\nPEP,-300"])
def test_a_book_whose_values_cancel_needs_its_cash_or_its_value(tmp_path, text):
    file = tmp_path / "book.csv"
    file.write_text(f"Symbol,{text}")
    for words in (["rebalance", "--holdings"], ["risk", "--weights"], ["optimize", "--current"]):
        assert "--cash or --account-value" in invoke(*words, file, *DATA, code=1).stderr
    stated = run("risk", *DATA, "--weights", "KO=0.62609,PEP=-0.53784", "--json")["today"]
    for flags in (["--cash", 91_175], ["--account-value", 100_000]):
        today = run("risk", *DATA, "--weights", file, *flags, "--json")["today"]
        shares = {name: today["History"][name] for name in stated["History"]}
        assert shares == pytest.approx(stated["History"], rel=1e-3)


def test_no_orders_come_from_holdings_that_contradict_their_file(tmp_path):
    (tmp_path / "h.csv").write_text(EXAMPLE.read_text().replace("Apple,120,", "Apple,1200,"))
    words = ["rebalance", *DATA, "--holdings", tmp_path / "h.csv", "--csv", tmp_path / "o.csv"]
    assert "--trust-holdings" in invoke(*words, code=1).stderr
    assert not (tmp_path / "o.csv").exists()
    assert run(*words, "--trust-holdings", "--json")["orders"]["AAPL"]["held"] == 1200


def test_what_was_read_is_a_note_and_one_account_can_be_traded(tmp_path):
    (tmp_path / "h.csv").write_text("Account,Symbol,Shares\nOwn,KO,100\nJoint,PEP,70")
    answer = run(
        "rebalance", *DATA, "--holdings", tmp_path / "h.csv", "--account", "joint", "--json"
    )
    assert {name for name, row in answer["orders"].items() if row["held"]} == {"PEP"}
    assert any(note.startswith("h.csv: Read a table") for note in answer["notes"])
    assert not any("h.csv" in warning for warning in answer["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity,Price\nKO,100,$62.61\nPEP,20,$179.28\nCash,,€500",
        "Symbol,Quantity,Price\nKO,100,62.61\nPEP,20,179.28\nCash,,500",
        "Symbol,Quantity,Price,Value\nKO,100,62.61,5884.3\nPEP,20,179.28,3369.9\nCash,,,500",
    ],
)
def test_an_account_in_euros_is_valued_and_traded_in_euros(tmp_path, text):
    (tmp_path / "h.csv").write_text(text, "utf-8")
    flags = [*DATA, "--currencies", "*=USD", "--rates", "sample", "--base", "EUR", "--json"]
    answer = run("rebalance", *flags, "--holdings", tmp_path / "h.csv")
    dollar = 1 / alp.load_sample("currencies")["USD"][PRICES.index[-1]]
    values = PRICES.iloc[-1][["KO", "PEP"]] * [100, 20] * dollar
    assert answer["totals"]["account"]["value"] == pytest.approx(values.sum() + 500)
    assert answer["orders"]["KO"]["local_price"] == pytest.approx(PRICES["KO"].iloc[-1])
    assert answer["orders"]["KO"]["price"] == pytest.approx(PRICES["KO"].iloc[-1] * dollar)
    assert not any("far from" in warning for warning in answer["warnings"])


def test_no_orders_add_dollars_to_euros_or_overwrite_an_input(tmp_path):
    file = tmp_path / "h.csv"
    file.write_text("Symbol,Quantity,Price\nKO,100,$62.61\nCash,,€500", "utf-8")
    assert "are in $, EUR" in invoke("rebalance", *DATA, "--holdings", file, code=1).stderr
    flags = [*DATA, "--holdings", file, "--base", "USD"]
    assert "no recent rate" in invoke("rebalance", *flags, code=1).stderr
    assert (
        "among the input" in invoke("risk", *DATA, "--weights", file, "--csv", file, code=1).stderr
    )


def test_a_foreign_holding_outside_the_prices_is_converted_like_the_others(tmp_path):
    (tmp_path / "h.csv").write_text("Symbol,Quantity,Price\nKO,100,62.61\nBARC.L,1000,218.9")
    flags = [
        "rebalance",
        *DATA,
        "--rates",
        "sample",
        "--base",
        "EUR",
        "--holdings",
        tmp_path / "h.csv",
    ]
    assert "BARC.L is not known" in invoke(*flags, "--currencies", "*=USD", code=1).stderr
    flags += ["--currencies", "BARC.L=GBp,*=USD", "--csv", tmp_path / "o.csv", "--json"]
    orders = run(*flags)["orders"]
    pound = 1 / alp.load_sample("currencies")["GBP"][PRICES.index[-1]]
    assert orders["BARC.L"]["trade"] == pytest.approx(-2189 * pound)
    read_back = alp.read_holdings(tmp_path / "o.csv")
    assert read_back["value"]["KO"] == pytest.approx(orders["KO"]["value"])
    assert "currency" not in read_back


@pytest.mark.parametrize("line", ["PEP,100,1.79", "91282CJL6,10000,98"])
def test_no_orders_rest_on_a_price_that_is_off_by_a_unit(tmp_path, line):
    (tmp_path / "h.csv").write_text(f"Symbol,Quantity,Price\nKO,100,62.61\n{line}")
    result = invoke("rebalance", *DATA, "--holdings", tmp_path / "h.csv", code=1)
    assert "--trust-holdings" in result.stderr


def test_options_and_money_funds_without_prices_count_as_cash(tmp_path):
    text = "Symbol,Qty,Value\nKO,100,6260.9\nSWVXX,6300,6300\nKO240119C60,-1,-39.1"
    (tmp_path / "h.csv").write_text(text)
    answer = run("risk", *DATA, "--weights", tmp_path / "h.csv", "--json")
    half = run("risk", *DATA, "--weights", "KO=0.5", "--json")
    shares = {name: answer["today"]["History"][name] for name in half["today"]["History"]}
    assert shares == pytest.approx(half["today"]["History"])
    assert any("50.0% of the account counts as cash" in text for text in answer["warnings"])
