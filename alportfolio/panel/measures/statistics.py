"""Statistics of a history of returns, with no model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from alportfolio._base.labels import positions
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio._base.units import ReturnYardstick
from alportfolio.errors import DataError
from alportfolio.panel.checks import require_distinct_assets
from alportfolio.panel.history import History
from alportfolio.panel.measures.tails import sample_quantile


def describe(returns: Panel) -> pd.DataFrame:
    """A row per asset: moments per period, plain kurtosis, and the Jarque-Bera normality test.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> alp.describe(returns)["kurtosis"].round(1).to_dict()
    {'JPM': 3.9, 'KO': 6.9, 'XOM': 3.4}
    """
    frame = History.of(returns).screen().one_period([], keep_losses=True)
    require_distinct_assets(frame)
    centred = frame - frame.mean()
    variance = (centred**2).mean()
    skewness = (centred**3).mean() / variance**1.5
    kurtosis = (centred**4).mean() / variance**2
    jarque_bera = frame.count() * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    return pd.DataFrame(
        {
            "observations": frame.count(),
            "mean": frame.mean(),
            "median": frame.median(),
            "std": frame.std(),
            "min": frame.min(),
            "max": frame.max(),
            "skewness": skewness,
            "kurtosis": kurtosis,
            "jarque_bera": jarque_bera,
            "p_value": np.exp(-jarque_bera / 2),  # chi-squared with two degrees of freedom
        }
    )


def historical_risk(returns: Array, alpha: float) -> tuple[float, float]:
    """VaR and ES of the empirical law, positive for losses.

    ES averages exactly the worst `alpha` share, splitting the observation on the border.

    >>> historical_risk(np.array([-4.0, -2.0, 1.0, 3.0]), 0.5)
    (2.0, 3.0)
    """
    quantile = sample_quantile(returns, alpha)
    return -quantile, float(np.maximum(quantile - returns, 0).mean() / alpha - quantile)


def history_figures(returns: Array, alpha: float) -> dict[str, float]:
    """The figures of the empirical law, under the names that a `Portfolio` gives its own."""
    mean = float(returns.mean())
    varies = np.ptp(returns) > 0
    std = float(returns.std()) if varies else 0.0
    var, es = historical_risk(returns, alpha)
    skewness = float(np.mean((returns - mean) ** 3)) / std**3 if varies else np.nan
    kurtosis = float(np.mean((returns - mean) ** 4)) / std**4 if varies else np.nan
    return {
        "mean": mean,
        "std": std,
        "skewness": skewness,
        "value_at_risk": var,
        "expected_shortfall": es,
        "kurtosis": kurtosis,
    }


def history_yardstick(history: History, year: float | None = None) -> ReturnYardstick:
    """What arguments are judged against where there is no model. `year` overrides the dates'."""
    return ReturnYardstick(
        volatilities=history.returns.std().fillna(0).to_numpy(),
        means=history.returns.mean().fillna(0).to_numpy(),
        year=year or history.periods_per_year,
    )


def weighted_history(history: History, weights: pd.Series) -> pd.Series:
    """The return of constant weights, on the rows where every asset held has one period's."""
    returns = history.returns
    held = weights[weights != 0]
    columns = positions(held.index, returns.columns, "The returns lack an asset that is held")
    table = history.columns(columns).one_period([], keep_losses=True)
    series = pd.Series(table.to_numpy() @ held.to_numpy(), returns.index, name="portfolio").dropna()
    if series.empty:
        raise DataError("The assets held never all have a return on the same row.")
    if len(series) < 0.95 * len(returns):
        warn(
            f"The history uses the {len(series)} of {len(returns)} rows on which every asset held "
            f"has a return; {table.count().idxmin()} has the fewest."
        )
    return series
