"""Which model fits better."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from alportfolio._base.notices import each_warning_once, warn
from alportfolio._base.types import Panel
from alportfolio.models.base import Model
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.student import MultivariateT
from alportfolio.panel.checks import require_distinct_assets
from alportfolio.panel.history import History
from alportfolio.panel.holidays import set_holidays_aside


@each_warning_once()
def compare_models(
    returns: Panel, *, student: bool = False, mixture: bool = False, **options: Any
) -> pd.DataFrame:
    """Log-likelihood, AIC and BIC of the Gaussian and both Laplace fits, least AIC first.

    `student` adds a `MultivariateT`, and `mixture` a `LaplaceMixture`, whose likelihood is not
    maximised. All see the same rows. `options`, such as `shrinkage`, go to each fit.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> alp.compare_models(returns).columns.tolist()
    ['loglik', 'aic', 'bic', 'n_parameters', 'observations']
    """
    frame = without_holidays(returns)
    models: dict[str, Model] = {
        Gaussian.name: Gaussian.fit(frame, **options),
        AsymmetricLaplace.name: AsymmetricLaplace.fit(frame, **options),
        f"{AsymmetricLaplace.name}, free location": AsymmetricLaplace.fit(
            frame, free_location=True, **options
        ),
    }
    for kind, is_wanted in ((MultivariateT, student), (LaplaceMixture, mixture)):
        if is_wanted:
            models[kind.name] = kind.fit(frame, **options)
    return likelihood_table(models).sort_values("aic")


def without_holidays(returns: Panel | History) -> pd.DataFrame:
    """Likelihoods compare only on the same cells, and the Laplace fit cannot use holidays."""
    frame = History.of(returns).screen().table()
    require_distinct_assets(frame)
    frame, notes = set_holidays_aside(frame)
    for note in notes:
        warn(f"{note} This holds for every fit.")
    return frame


def likelihood_table(models: Mapping[str, Model]) -> pd.DataFrame:
    columns = ["loglik", "aic", "bic", "n_parameters", "observations"]
    rows = [[getattr(model.estimation, column) for column in columns] for model in models.values()]
    return pd.DataFrame(rows, index=pd.Index(models, name="model"), columns=columns)
