"""Every test of a risk forecast, in one table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import first_cell, listing
from alportfolio._base.types import Array, Seed
from alportfolio.backtest import statistics as tests
from alportfolio.backtest.rolling import COLUMNS
from alportfolio.errors import DataError
from alportfolio.laws.comparison import Verdict
from alportfolio.panel import marks
from alportfolio.panel.frames import as_frame

Row = tuple[float, float, str]
_DEPTH_TEST = "Costanzino-Curran"
_EXCESS_TEST = "McNeil-Frey"


def backtest_risk(
    frame: pd.DataFrame, alpha: float | None = None, *, significance: float = 0.05, seed: Seed = 0
) -> pd.DataFrame:
    """Test forecasts like `rolling_risk`'s: a row per test, with `p_value` and a `verdict`.

    `frame` needs `realized` and `value_at_risk`. A test that lacks a column or enough hits
    keeps its row, and says so. `alpha` defaults to the one that the frame was made with.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> forecasts = alp.rolling_risk(returns["KO"], window=300, refit=100)
    >>> alp.backtest_risk(forecasts).loc["Exceedance rate", "verdict"]
    '12 of 200; 10.0 expected'
    """
    alpha = alpha_of(frame, alpha)
    significance = arguments.number("significance", significance, 0, 1, closed=False)
    units.check_complement("significance", significance, near=0, other="a confidence level")
    data = checked_forecasts(frame)

    def column(name: str) -> Array:
        if name not in data:
            raise DataError(f"it needs the column {name}")
        return data[name].to_numpy()

    realized = column("realized")
    var = column("value_at_risk")
    hits = realized < -var

    def excess() -> Array:
        es = column("expected_shortfall")
        return (-realized - es)[hits] / (
            column("volatility") if "volatility" in data else es - var
        )[hits]

    def judged(test: Callable[[], Verdict], fault: str, opposite: str | None = None) -> Row:
        result = test()
        fault = opposite if opposite and result.statistic < 0 else fault
        verdict = f"rejected: {fault}" if result.p_value < significance else "not rejected"
        return (
            result.statistic,
            result.p_value,
            f"{verdict} ({result.note})" if result.note else verdict,
        )

    expected = alpha * len(hits)
    light = tests.traffic_light(hits, alpha)
    score = "lower is better, for the same returns"
    checks: dict[str, Callable[[], Row]] = {
        "Exceedance rate": lambda: (
            hits.mean(),
            np.nan,
            f"{hits.sum()} of {len(hits)}; {expected:.1f} expected",
        ),
        "Kupiec": lambda: judged(
            lambda: tests.kupiec(hits, alpha),
            f"too {'many' if hits.sum() > expected else 'few'} exceedances",
        ),
        "Independence": lambda: judged(
            lambda: tests.independence(hits), "an exceedance depends on the last"
        ),
        "Christoffersen": lambda: judged(
            lambda: tests.christoffersen(hits, alpha), "wrong rate, or clustered"
        ),
        "Basel traffic light": lambda: (light.statistic, light.p_value, light.note),
        _DEPTH_TEST: lambda: judged(
            lambda: tests.costanzino_curran(column("pit"), alpha), "ES is too low", "ES is too high"
        ),
        _EXCESS_TEST: lambda: judged(
            lambda: tests.mcneil_frey(excess(), seed=seed), "losses beyond VaR exceed ES"
        ),
        "Berkowitz": lambda: judged(
            lambda: tests.berkowitz(column("pit")), "wrong mean, spread or memory"
        ),
        "Berkowitz tail": lambda: judged(
            lambda: tests.berkowitz_tail(column("pit"), alpha), "wrong tail"
        ),
        "SEP": lambda: judged(lambda: tests.sep_test(column("pit")), "wrong shape"),
        "Quantile score": lambda: (tests.quantile_score(realized, var, alpha), np.nan, score),
        "Joint VaR-ES score": lambda: (
            tests.joint_score(realized, var, column("expected_shortfall"), alpha),
            np.nan,
            score,
        ),
    }
    rows = []
    for check in checks.values():
        try:
            rows.append(check())
        except DataError as error:
            rows.append((np.nan, np.nan, f"not tested: {error}"))
    return pd.DataFrame(rows, pd.Index(checks, name="test"), ["statistic", "p_value", "verdict"])


def understates_shortfall(table: pd.DataFrame, significance: float = 0.05) -> bool:
    """Whether a test in a `backtest_risk` table finds the losses beyond the VaR above the ES."""
    rejected = table["p_value"] < significance
    too_low = table["statistic"][_DEPTH_TEST] >= 0
    return bool(rejected[_EXCESS_TEST] or (rejected[_DEPTH_TEST] and too_low))


def alpha_of(frame: pd.DataFrame, alpha: float | None) -> float:
    """The tail that was asked for, which must be the one that the frame was made for."""
    arguments.instance("frame", frame, pd.DataFrame, "a table of forecasts, as from rolling_risk")
    made_for = marks.label(frame, "alpha")
    level = arguments.tail_probability(made_for if alpha is None else alpha)
    if made_for is not None and not np.isclose(level, made_for):
        raise DataError(f"These forecasts were made for alpha={made_for:g}; got {level:g}.")
    return level


def checked_forecasts(frame: pd.DataFrame) -> pd.DataFrame:
    """The known columns, as floats, oldest first and with no gap."""
    lacking = [name for name in COLUMNS[:2] if name not in frame]
    if lacking:
        raise DataError(f"The forecasts lack the column {listing(lacking)}.")
    data = as_frame(frame[[name for name in COLUMNS if name in frame]], "forecasts")
    if data.isna().any(axis=None):
        raise DataError(f"forecasts: {first_cell(data, data.isna().to_numpy())} is missing.")
    if (data["value_at_risk"] < 0).all() and (
        data["realized"] < -data["value_at_risk"]
    ).mean() > 0.75:
        raise DataError("value_at_risk must be positive for losses. Change its sign.")
    return data
