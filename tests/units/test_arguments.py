"""Each argument with a unit takes its right value in silence, and none of its usual slips."""

import inspect
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import alportfolio as alp
from alportfolio._base import slips
from alportfolio._base.findings import UnitSlip
from alportfolio.cli.app import app
from alportfolio.models.dynamic.filtered import FilteredGaussian
from alportfolio.models.inference.errors import StandardErrors
from tests.released import surface
from tests.units.cases import CASES, FLAGS, PRICES, SECTORS

NUMERIC = re.compile(r"\b(float|int|Any|PerAsset|Panel|ArrayLike|Array|Intensity|Basket|_empty)\b")
# Each pattern matches a whole name, such as "Portfolio.rounded.decimals" or "--points".
WITHOUT_UNIT = {
    "counts, which refuse a fraction": r""".*[.-](seed|size|samples|paths|points|count|n_jobs|jobs
        |decimals|steps|horizon|window|refit|block|lags|regimes|scenarios|max_iterations|max_order
        |rank|nodes|min_history|last|max-assets|table|rebalance)|.*\.(forecast|worst|project)\.periods|.*\.mean_uncertainty
        |(Intraday)?Garch\.(arch|garch|ar|ma)""",
    "pure numbers; on the command line, returns are always fractions": r"""MinSkewness\.value
        |.*[.-](tolerance|df|shock_limit|order|min-skewness|risk-aversion)
        |FilteredLaplace\.fit\.leverage""",
    "parameters and points of a law, with no data beside them": r"""(LawDistribution\..*)
        |.*\.(fixed|params|presample|threshold|hypothesis)""",
    "no numbers, though their types would allow them": r""".*\.(source|function|fit|sectors|time
        |currencies|universe|colours|general|restricted|y)|LaplaceOptimization\.(model|predict\.X)""",
    "only their proportions count": r"""(.*\.fit|location_test)\.weights|RiskParity\.budgets
        |black_litterman\.market_weights""",
    "money, shares and seconds, which no data can judge": r""".*\.(prices|time_limit)
        |Portfolio\.orders\.(cash|holdings|lot)|plot\.projection\.(goal|value)
        |--(cash|account-value|deposit|lot)""",
    "it sets the unit of the answer": r""".*\.(series|x|loadings|pit|hits|excess|realized)
        |.*_score\.(value_at_risk|expected_shortfall)
        |(describe|bootstrap|set_aside|Portfolio\.attribution)\.returns""",
}
# Users receive these, and do not build them.
RESULTS = r"(Bootstrap|Comparison|(Law)?Estimation|InfeasibleError|Orders|Solution(\.of)?|Verdict)"


def signatures():
    """Of every public function, constructor and method, by a short name."""
    found = {}
    objects = surface.public_objects() | {"a": FilteredGaussian, "b": StandardErrors}
    for path, value in objects.items():
        name = f"plot.{value.__name__}" if ".plot." in path else value.__name__
        found[name] = value
        for member in [*surface.members(value), "__call__"] if inspect.isclass(value) else ():
            method = getattr(value, member, None)
            if inspect.isroutine(method) and method.__qualname__ != "type.__call__":
                found[method.__qualname__] = method
    for name, value in found.items():
        if surface.parameters(value) is not None:
            yield name, inspect.signature(value)


def numeric_arguments():
    for owner, signature in signatures():
        # A law's own parameters set its unit.
        if re.fullmatch(RESULTS, owner) or isinstance(getattr(alp.laws, owner, None), type):
            continue
        for name, parameter in signature.parameters.items():
            is_named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            is_public = name not in ("self", "ax") and not name.startswith("_")
            if is_named and is_public and NUMERIC.search(str(parameter.annotation)):
                yield f"{owner}.{name}"
    for command in app.registered_commands:
        for name, flag in inspect.signature(command.callback).parameters.items():
            if re.search(r"\b(float|int)\b", str(flag.annotation)):
                yield f"--{name.replace('_', '-')}"


@pytest.mark.slow
def test_every_numeric_argument_is_listed():
    exempt = re.compile("|".join(WITHOUT_UNIT.values()), re.VERBOSE)
    found = set(numeric_arguments())
    assert {"RiskLimit.limit", "Model.with_cash.rate", "--max-es", "--points"} <= found
    unlisted = sorted(name for name in found - {*CASES, *FLAGS} if not exempt.fullmatch(name))
    assert not unlisted, f"Add a case for each of these, or say why it has no unit: {unlisted}"


@pytest.mark.slow
def test_every_listed_argument_exists():
    known = {f"{owner}.{name}" for owner, own in signatures() for name in own.parameters}
    assert not set(CASES) - known


@pytest.fixture
def stop_at_a_slip(monkeypatch):
    """As an error filter would, but inside a backtest or a command too. It saves the solve."""

    def refuse(slip):
        raise slip

    monkeypatch.setattr(slips, "warn", refuse)


SLOW = ("report.", "AsymmetricLaplacePrior.", "LaplaceOptimization.")


@pytest.mark.usefixtures("stop_at_a_slip")
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * n.startswith(SLOW)) for n in CASES]
)
def test_an_argument(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for call, right, wrong in CASES[name]:
        call(right)
        for value, words in wrong:
            with pytest.raises((UnitSlip, alp.DataError), match=words):
                call(value)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize(
    "name",
    [
        *("MinRisk.target_return", "MinReturn.value", "MaxRatio.risk_free", "Group.lower"),
        *("efficient_frontier.targets", "Portfolio.orders.fee", "Portfolio.stress.shocks"),
        *("walk_forward.cost", "walk_forward.cash", "walk_forward.strategy"),
        "AsymmetricLaplace.fit.half_life",
    ],
)
def test_an_error_has_the_hint_once(name):
    call, _, wrong = CASES[name][0]
    value, words = wrong[name == "walk_forward.cash"]
    with pytest.raises(alp.AlportfolioError, match=words) as raised:
        call(value)
    assert str(raised.value).count("is yours") == 1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("units")
    PRICES.to_csv(path / "prices.csv")
    pd.Series(SECTORS, name="sector").rename_axis("ticker").to_csv(path / "sectors.csv")
    pd.Series(1e9, PRICES.columns, name="volume").rename_axis("ticker").to_csv(path / "volumes.csv")
    return path


def run(command, *more):
    return CliRunner().invoke(app, [*command.split(), "prices.csv", *more])


@pytest.mark.usefixtures("stop_at_a_slip")
@pytest.mark.parametrize("flag", FLAGS)
def test_a_flag(flag, folder, monkeypatch):
    monkeypatch.chdir(folder)
    # Fitting every law would take most of the time.
    monkeypatch.setattr("alportfolio.laws.tail_risk.FAMILIES", (alp.laws.Normal,))
    monkeypatch.setattr("alportfolio.laws.tail_risk._SYMMETRIC", ())
    command, right, *wrong = FLAGS[flag]
    result = run(command, f"{flag}={right}")
    assert result.exit_code == 0, (result.stderr, result.exception)
    for value, words in wrong:
        result = run(command, f"{flag}={value}")
        assert re.search(words, f"{result.stderr} {result.exception}"), value


@pytest.mark.parametrize("flag", [f for f in FLAGS if "per period" in str(FLAGS[f])])
def test_an_annual_key_of_a_mandate_file_is_doubted_once_and_as_it_was_typed(
    flag, folder, monkeypatch
):
    monkeypatch.chdir(folder)
    command, _, *wrong = FLAGS[flag]
    # A percentage, and a figure for one day.
    for value, words in (wrong[0], wrong[-1]):
        Path("mandate.toml").write_text(f"{flag[2:]} = {json.dumps(value)}")
        said = run(command, "--mandate", "mandate.toml").stderr
        assert re.search(rf"{flag} \({value}\).*{words}", said)
        assert said.count("is yours") == 1, said
