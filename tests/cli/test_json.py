"""What a program that asks for JSON can rely on: the date of the data, and errors as JSON."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest

from alportfolio.cli.output import as_of
from tests.cli.test_commands import run

DATA = ["--sample", "stocks", "--assets", "KO,PG,XOM", "--last", 300, "--model", "gaussian"]


def failure(*arguments):
    result = run(*arguments, "--json", code=1)
    document = json.loads(result.stdout)
    assert document["error"]["message"] in result.stderr
    return document


def test_the_date_is_that_of_the_last_row_used():
    found = json.loads(run("optimize", *DATA, "--end", "2021-07-04", "--json").stdout)
    assert found["as_of"] == "2021-07-02"


@pytest.mark.parametrize(
    ("rows", "date"),
    [
        (pd.RangeIndex(3), None),
        (pd.DatetimeIndex([]), None),
        (pd.DatetimeIndex(["2024-03-01"], tz="Asia/Tokyo"), "2024-03-01"),
        (pd.DatetimeIndex(["2024-03-01 15:30"]), "2024-03-01T15:30:00"),
    ],
)
def test_the_date_of_other_rows(rows, date):
    assert as_of(SimpleNamespace(returns=pd.DataFrame(index=rows))) == date


def test_an_infeasible_mandate_gives_its_conflict():
    error = failure("optimize", *DATA, "--max-weight", 0.2)["error"]
    assert error["type"] == "InfeasibleError"
    assert set(error["moves"]) == set(error["conflict"]) != set()
    low, high = failure("optimize", *DATA, "--target-return", 0.9)["error"]["attainable"]
    assert low < high < 0.9 / 252


def test_an_error_comes_with_the_warnings_before_it():
    found = failure("risk", *DATA[:-2], "--shock", "GE=-5%")
    assert found["error"].keys() == {"type", "message"}
    assert found["error"]["type"] == "DataError"
    assert found["warnings"][0].startswith("No --weights")
    assert failure("demo", "--plot", "a.txt")["error"]["type"] == "DataError"


@pytest.mark.parametrize(
    "arguments", [["risk", "--nonsense"], ["risk", "--alpha", "x"], ["rsik"], ["--nonsense"]]
)
def test_a_usage_error_is_json_only_on_request(arguments):
    assert json.loads(run(*arguments, "--json", code=2).stdout)["error"]["type"] == "UsageError"
    assert not run(*arguments, code=2).stdout
