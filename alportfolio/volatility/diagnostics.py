"""Choosing the mean's order, and testing for volatility clustering."""

from __future__ import annotations

import itertools

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.notices import collected_warnings
from alportfolio._base.types import Panel
from alportfolio.errors import DataError
from alportfolio.laws.comparison import Verdict, chi_squared
from alportfolio.panel import marks
from alportfolio.panel.series import check_return_series
from alportfolio.volatility.garch import MOST_LAGS, Garch

_MOST_TESTED_LAGS = 10_000


def select_arma(series: Panel, *, max_order: int = 6, constant: bool = True) -> tuple[int, int]:
    """The ``(ar, ma)`` orders with the least BIC, at constant variance and on the same rows."""
    orders = range(arguments.whole("max_order", max_order, 0, MOST_LAGS) + 1)
    returns = check_return_series(series, minimum=50 + 10 * max_order, ordered=True)
    returns = marks.screened(returns)

    def bic(order: tuple[int, int]) -> float:
        model = Garch(arch=0, garch=0, ar=order[0], ma=order[1], constant=constant)
        return model.fit(returns).estimation.bic

    with collected_warnings():  # Lags that are too high have flat likelihoods, and lose anyway.
        return min(itertools.product(orders, orders), key=bic)


def arch_lm_test(series: Panel, *, lags: int = 5, demean: bool = True) -> Verdict:
    """Engle's test that past squared returns do not predict the next."""
    lags = arguments.whole("lags", lags, 1, _MOST_TESTED_LAGS)
    values = check_return_series(series, minimum=3 * lags + 3, ordered=True).to_numpy()
    arguments.require_drawable(lags=lags, rows=len(values))
    shocks = values - values.mean() if demean else values
    squares = (shocks / values.std()) ** 2
    windows = np.lib.stride_tricks.sliding_window_view(squares, lags + 1)
    centred = windows - windows.mean(axis=0)
    past = centred[:, :-1]
    present = centred[:, -1]
    if present @ present < 1e-20:
        raise DataError("The squared returns are constant, so there is nothing to test.")
    explained = past @ np.linalg.lstsq(past, present, rcond=None)[0]
    return chi_squared(len(present) * (explained @ explained) / (present @ present), lags)
