"""Rolling forecasts, their statistical tests, and walk-forward tests of strategies."""

from alportfolio.backtest.statistics import (
    berkowitz,
    berkowitz_tail,
    christoffersen,
    costanzino_curran,
    independence,
    joint_score,
    kupiec,
    mcneil_frey,
    quantile_score,
    sep_test,
    traffic_light,
)

__all__ = [
    "berkowitz",
    "berkowitz_tail",
    "christoffersen",
    "costanzino_curran",
    "independence",
    "joint_score",
    "kupiec",
    "mcneil_frey",
    "quantile_score",
    "sep_test",
    "traffic_light",
]
