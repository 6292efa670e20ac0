"""Out-of-sample VaR and ES forecasts for one series."""

from __future__ import annotations

from functools import partial

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.parallel import run_jobs
from alportfolio._base.types import Panel
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.panel import marks
from alportfolio.panel.series import check_return_series
from alportfolio.volatility.garch import Garch
from alportfolio.volatility.intraday import IntradayGarch

COLUMNS = ["realized", "value_at_risk", "expected_shortfall", "pit", "volatility"]


def rolling_risk(
    series: Panel,
    garch: Garch | IntradayGarch = Garch(),
    *,
    window: int,
    refit: int = 21,
    alpha: float = 0.05,
    side: str = "long",
    method: str = "joint",
    n_jobs: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    """Forecast each row from the rows before it, refitting on `window` rows every `refit`.

    Returns
    -------
    A row per **target** date. `realized` is the position's return, so it is minus the series
    for a short; a hit is always ``realized < -value_at_risk``. `pit` is the forecast
    probability of a return as bad as `realized` or worse.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> alp.rolling_risk(returns["KO"], window=300, refit=100).shape
    (200, 5)
    """
    if not isinstance(garch, Garch | IntradayGarch):
        arguments.instance("garch", garch, Garch, "a Garch(...) or IntradayGarch(...)")
    alpha = arguments.tail_probability(alpha)
    window = arguments.whole("window", window)
    arguments.side_sign(side)
    returns = check_return_series(series, minimum=2, ordered=True)
    returns = marks.screened(returns)  # Each window need not say the same again.
    require_rows_after(window, len(returns))
    starts = range(window, len(returns), arguments.whole("refit", refit))
    pairs = [(returns.iloc[s - window : s], returns.iloc[s : s + refit]) for s in starts]
    job = partial(_forecast_block, garch=garch, method=method, alpha=alpha, side=side)
    results = run_jobs(job, pairs, n_jobs=n_jobs, title="Rolling forecasts", progress=progress)
    notes = [note for _, block_notes in results for note in block_notes]
    if notes:
        warn(f"{len(notes)} warning(s) in {len(pairs)} windows. The first: {notes[0]}")
    frame = pd.concat([block for block, _ in results])
    return marks.labelled(frame, alpha=alpha, side=side, notes=tuple(notes))


def require_rows_after(window: int, rows: int) -> None:
    if rows <= window:
        raise DataError(f"Too few rows: a window of {window} leaves none of the {rows} to test on.")


def _forecast_block(
    pair: tuple[pd.Series, pd.Series],
    *,
    garch: Garch | IntradayGarch,
    method: str,
    alpha: float,
    side: str,
) -> tuple[pd.DataFrame, list[str]]:
    past, future = pair
    where = f"In the window before {when(future.index[0])}"
    try:
        with collected_warnings() as notes:
            fit = garch.fit(past, method)
            forecasts = fit.filter(future)
    except AlportfolioError as error:
        error.args = (f"{where}: {error}",)
        raise
    mean = forecasts.iloc[:, 0]
    volatility = forecasts.iloc[:, 1]
    sign = arguments.side_sign(side)
    z = (future - mean) / volatility
    columns = [
        sign * future,
        volatility * fit.law.value_at_risk(alpha, side) - sign * mean,
        volatility * fit.law.expected_shortfall(alpha, side) - sign * mean,
        fit.law.cdf(z) if sign > 0 else fit.law.sf(z),
        volatility,
    ]
    return pd.concat(columns, axis=1, keys=COLUMNS), [f"{where}: {note}" for note in notes]
