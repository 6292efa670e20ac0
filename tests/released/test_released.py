"""A program written against a release keeps working. Each folder here records one."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import alportfolio as alp
from alportfolio.cli.app import app
from tests.released import surface

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, part):
    text = (release / "surface.json").read_text("utf-8")
    # A default that is a class must be the same class, wherever that now lives.
    text = re.sub(r"<class '(alportfolio[\w.]+)'>", lambda m: repr(surface.resolve(m[1])), text)
    return json.loads(text)[part]


def still_accepts(old, new):
    """Every old parameter keeps its place and default, and a new one is optional and comes last."""
    if old is None or new is None:
        return old is None
    added = [parameter for parameter in new if parameter not in old]
    kept = [parameter for parameter in new if parameter in old]
    ahead = [p for p in new[: len(old)] if p in added and " KEYWORD_ONLY " not in p]
    return kept == old and not ahead and not any(p.endswith("required") for p in added)


def test_the_comparison_of_parameters_notices_a_break():
    x, y = "x POSITIONAL_OR_KEYWORD required", "y POSITIONAL_OR_KEYWORD 0"
    assert still_accepts([x, y], [x, y, "z KEYWORD_ONLY None"])
    for broken in (
        [x],
        [y, x],
        [x, "z POSITIONAL_OR_KEYWORD 0", y],
        [x, y[:-1] + "1"],
        [x, y, "z KEYWORD_ONLY required"],
        None,
    ):
        assert not still_accepts([x, y], broken)


@each_release
def test_names_import_paths_and_parameters(release):
    for path, old in recorded(release, "names").items():
        value = surface.resolve(path)
        assert surface.resolve(old["defined"]) is value
        # Users only receive these, so how they are built is not promised.
        if not path.endswith((".Solution", ".WalkForward", ".FilteredLaplace")):
            assert still_accepts(old["parameters"], surface.parameters(value)), path
        for name, parameters in old["members"].items():
            if path.endswith(".Solution") and name == "of":  # It took the solvers' own objects.
                continue
            assert name in surface.members(value), (path, name)
            now = surface.parameters(getattr(value, name, None))
            if (path, name) == ("alportfolio.WalkForward", "summary"):
                # Its default now finds the cash rate; without one it is still 0.
                parameters = [
                    p.replace("KEYWORD_ONLY 0.0", "KEYWORD_ONLY None") for p in parameters
                ]
            if (path, name) == ("alportfolio.FilteredLaplace", "fit"):
                # Given, these mean what they did; left out, they select the better estimator.
                parameters = [
                    re.sub(r"^((reaction|persistence|leverage) \S+) .*", r"\1 None", p)
                    for p in parameters
                ]
                parameters = [re.sub(r"^(half_life \S+) .*", r"\1 'auto'", p) for p in parameters]
            assert still_accepts(parameters, now), (path, name)


@each_release
def test_flags_keep_their_defaults_and_choices(release):
    now = surface.flags()
    for command, flags in recorded(release, "flags").items():
        for flag, (default, *choices) in flags.items():
            assert now[command][flag][0] == default, (command, flag)
            assert set(choices) <= set(now[command][flag][1:]), (command, flag)


def write_companions(prices):
    """The files that the commands in the docs name beside the prices."""
    index = prices["MSFT"].rename("SPY")
    index.to_csv("index.csv")
    sectors = np.resize(["Energy", "Banks", "Food", "Drugs", "Shops"], prices.shape[1])
    pd.Series(sectors, prices.columns.rename("ticker"), name="sector").to_csv("sectors.csv")
    Path("weights.csv").write_text("ticker,weight\nKO,0.6\nXOM,0.4\n")


def pages():
    for release in RELEASES:
        for page in (release / "examples.md").read_text("utf-8").split("\n## ")[1:]:
            yield pytest.param(page, id=f"{release.name}-{page.split()[0]}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize("page", list(pages()))
def test_the_examples_in_its_docs_run(page, tmp_path, monkeypatch):
    def blocks(language):
        return "".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))

    monkeypatch.chdir(tmp_path)
    prices = alp.load_sample("stocks").iloc[-800:]
    if "--shock SPY" in page:
        prices = prices.assign(SPY=prices.mean(axis=1))
    prices.to_csv("prices.csv")
    Path("downloads").mkdir()
    prices.to_csv("downloads/prices.csv")
    Path("mandate.toml").write_text(blocks("toml"))
    if "SPY" in page:
        write_companions(prices)
    if "positions.csv" in page:
        shutil.copytree(ROOT / "data", "data")
        shutil.copy("data/positions.csv", ".")
    exec(blocks("python"), {"__name__": "example"})
    for line in blocks("sh").splitlines():
        result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
        assert result.exit_code == 0, result.output
