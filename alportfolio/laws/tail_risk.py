"""One table of VaR and ES under every law."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments, units
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, Panel
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.fitting import FEWEST_OBSERVATIONS, Sample
from alportfolio.laws.estimation.inference import normal_multiplier
from alportfolio.laws.families.apd import APD
from alportfolio.laws.families.gauss_laplace_sum import GaussLaplaceSum
from alportfolio.laws.families.ged import GED
from alportfolio.laws.families.gtl import GTL
from alportfolio.laws.families.hyperbolic import NIG, Hyperbolic
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.maepd import MAEPD
from alportfolio.laws.families.mixture import GaussLaplaceMixture
from alportfolio.laws.families.normal import Normal
from alportfolio.laws.families.sep import SEP
from alportfolio.laws.families.student import SkewT, StudentT
from alportfolio.panel import marks
from alportfolio.panel.measures.statistics import historical_risk
from alportfolio.panel.series import check_return_series

FAMILIES: tuple[type[Law], ...] = (
    *(APD, GTL, MAEPD, GaussLaplaceMixture, GaussLaplaceSum, GED, SEP, Hyperbolic),
    *(Laplace, Normal, StudentT, SkewT, NIG),
)
_SYMMETRIC = ((GaussLaplaceMixture, {"shift": 0.0}), (GaussLaplaceSum, {"kappa": 1.0}))
HISTORY = "Historical"
_RISKS = ["value_at_risk", "var_lower", "var_upper", "expected_shortfall", "es_lower", "es_upper"]

Candidate = type[Law] | tuple[type[Law], Mapping[str, float]]


@hints_in_errors()
def tail_risk(
    series: Panel,
    alpha: float = 0.05,
    *,
    laws: Iterable[Candidate] | None = None,
    side: str = "long",
    level: float = 0.95,
) -> pd.DataFrame:
    """Fit laws to one series of returns, and tabulate their VaR and ES, least AIC first.

    Parameters
    ----------
    laws
        Classes from `alportfolio.laws`, or ``(class, fixed parameters)`` pairs. All by default.
    level
        Of the confidence intervals, which assume independent returns.

    Returns
    -------
    A row per law, and a last one for the history. `note` holds flags, or the reason why a law
    has no figures. ``attrs["laws"]`` holds each row's class name and parameters.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> table = alp.tail_risk(returns["KO"], 0.01, laws=[alp.laws.Normal, alp.laws.StudentT])
    >>> table["expected_shortfall"].round(3).to_dict()
    {'StudentT': 0.038, 'Normal': 0.029, 'Historical': 0.041}
    """
    alpha = arguments.tail_probability(alpha)
    sign = arguments.side_sign(side)
    normal_multiplier(level)
    values = check_return_series(series, minimum=FEWEST_OBSERVATIONS).to_numpy()
    units.check_tail(alpha, len(values))
    sample = Sample(values)
    rows: dict[str, dict[str, Any]] = {}
    fitted = {}
    for candidate in (*FAMILIES, *_SYMMETRIC) if laws is None else laws:
        family, fixed = candidate if isinstance(candidate, tuple) else (candidate, {})
        if not (isinstance(family, type) and issubclass(family, Law)):
            raise DataError(f"laws must be classes such as alportfolio.laws.APD; got {family!r}.")
        held = ", ".join(f"{name}={value:g}" for name, value in fixed.items())
        name = f"{family.__name__}({held})" if held else family.__name__
        try:
            law = sample.fit(family, fixed)
            rows[name] = _law_row(law, alpha, side, level)
            fitted[name] = [family.__name__, law.params]
        except (AlportfolioError, ArithmeticError, np.linalg.LinAlgError) as error:
            rows[name] = {"note": f"Failed: {error}"}
    # Rounding lets equivalent laws keep their given order.
    order = sorted(rows, key=lambda name: round(rows[name].get("aic", np.inf), 5))
    rows[HISTORY] = _history_row(sign * values, alpha, level)
    table = pd.DataFrame(
        [rows[name] for name in (*order, HISTORY)],
        index=pd.Index([*order, HISTORY], name="law"),
        columns=[*_RISKS, "loglik", "aic", "bic", "note"],
    )
    return marks.labelled(table, laws=fitted, alpha=alpha, side=side)


def laws_of(table: pd.DataFrame) -> dict[str, Law]:
    """The built-in laws behind the rows of a `tail_risk` table, in its order."""
    families = {family.__name__: family for family in FAMILIES}
    records = {name: marks.label(table, "laws").get(name, (None, None)) for name in table.index}
    return {
        name: families[kind](**params)
        for name, (kind, params) in records.items()
        if kind in families
    }


def _law_row(law: Law, alpha: float, side: str, level: float) -> dict[str, Any]:
    def risks(law: Law) -> list[float]:
        return [law.value_at_risk(alpha, side), law.expected_shortfall(alpha, side)]

    estimation = law.estimation
    assert estimation is not None
    figures = np.column_stack([risks(law), *estimation.interval(risks, level)])
    by_reason: dict[str, list[str]] = {}
    for name, reason in estimation.flags.items():
        by_reason.setdefault(reason, []).append(name)
    notes = [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    if not estimation.converged:
        notes.insert(0, "the fit did not converge")
    if np.isinf(figures[1, 0]):
        notes.insert(0, "ES does not exist: the fitted tail has no mean")
    return dict(zip(_RISKS, figures.ravel(), strict=True)) | {
        "loglik": estimation.loglik,
        "aic": estimation.aic,
        "bic": estimation.bic,
        "note": "; ".join(notes),
    }


def _history_row(returns: Array, alpha: float, level: float) -> dict[str, Any]:
    """VaR's interval is from order statistics, and ES's from its asymptotic variance."""
    var, es = historical_risk(returns, alpha)
    count = len(returns)
    losses = np.concatenate([[np.inf], -np.sort(returns), [-np.inf]])
    worse, milder = scipy.stats.binom.interval(level, count, alpha)
    excess = np.maximum(-returns - var, 0)
    margin = normal_multiplier(level) * excess.std(ddof=1) / (alpha * np.sqrt(count))
    margin = margin if count * alpha > 1 else np.inf
    figures = [var, losses[int(milder) + 1], losses[int(worse)], es, es - margin, es + margin]
    note = f"only {count * alpha:.3g} observations in the tail" if count * alpha < 10 else ""
    return dict(zip(_RISKS, figures, strict=True)) | {"note": note}
