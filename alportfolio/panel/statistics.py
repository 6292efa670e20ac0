"""Statistics of a history of returns, with no model."""

import numpy as np
import pandas as pd

from alportfolio._base.types import Array, Panel
from alportfolio.panel.checks import check_returns, require_distinct_assets


def describe(returns: Panel) -> pd.DataFrame:
    """A row per asset: moments per period, plain kurtosis, and the Jarque-Bera normality test.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> alp.describe(returns)["kurtosis"].round(1).to_dict()
    {'JPM': 3.9, 'KO': 6.9, 'XOM': 3.4}
    """
    frame = check_returns(returns)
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
    quantile = np.quantile(returns, alpha, method="inverted_cdf")
    return float(-quantile), float(np.maximum(quantile - returns, 0).mean() / alpha - quantile)
