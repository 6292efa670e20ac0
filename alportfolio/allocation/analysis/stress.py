"""What a portfolio does when some assets make given moves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from alportfolio._base.labels import align, is_labelled, listing, positions
from alportfolio._base.notices import warn
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, PerAsset
from alportfolio._base.units import ReturnYardstick
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.covariance.forms import Dense
from alportfolio.models.interface import ModelMoments, is_of_logs, moments, shape_of, yardstick
from alportfolio.models.regimes.conditional import given_moves_in_regimes
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.shapes import LaplaceShape, NormalShape, PortfolioShape
from alportfolio.panel import marks


@hints_in_errors()
def stress_table(model: Model, weights: Array, shocks: PerAsset) -> pd.DataFrame:
    regimes, shape = _regimes(model)
    known, moves = _checked(shocks, model.assets, yardstick(model))
    location, asymmetry, scale = moments(model)
    cov = scale.plus_outer(asymmetry) if asymmetry.any() else scale
    normal = ModelMoments(location + asymmetry, np.zeros(len(location)), cov)
    laws = {"": (regimes, shape), "gaussian_": ([(1.0, normal)], NormalShape())}
    columns = {"weight": weights}
    for prefix, (law, family) in laws.items():
        mean, spread = given_moves_in_regimes(law, known, moves, family)
        mean = _at_most_everything(mean, model)
        shares = weights * spread.times(weights)
        columns |= {
            f"{prefix}expected_return": mean,
            f"{prefix}std": np.sqrt(spread.diagonal().clip(0)),
            f"{prefix}contribution": weights * mean,
            f"{prefix}std_contribution": shares / (max(shares.sum(), 0) ** 0.5 or 1),
        }
    table = pd.DataFrame(columns, model.assets) + 0.0
    named = dict(zip(map(str, model.assets[known]), moves.tolist(), strict=True))
    return marks.labelled(table, shocks=named)


def _at_most_everything(moves: Array, model: Model) -> Array:
    """An ordinary day's slopes, times a large shock, can take more than an asset's price."""
    whole = yardstick(model).whole
    if is_of_logs(model) or not (beyond := moves < -whole).any():
        return moves
    warn(
        f"By the model's slopes, {listing(model.assets[beyond])} would lose more than everything, "
        "so a total loss is counted. Those slopes say little of so large a shock."
    )
    return moves.clip(min=-whole)


def stress_of_mixes(
    model: Model, weights: Array, mixes: Mapping[str, Array], move: float
) -> pd.DataFrame:
    """The portfolio's expected return and spread when each mix of the assets makes that move."""
    regimes, shape = _regimes(model)
    rows = {}
    for name, mix in mixes.items():
        both = np.array([mix, weights])
        laws = [(chance, _law_of_mixes(regime, both)) for chance, regime in regimes]
        mean, spread = given_moves_in_regimes(laws, np.array([0]), np.array([move]), shape)
        rows[name] = mean[1], max(spread.diagonal()[1], 0) ** 0.5
    return pd.DataFrame(rows, ["expected_return", "standard_deviation"]).T


def _law_of_mixes(regime: ModelMoments, mixes: Array) -> ModelMoments:
    spreads = np.array([regime.scale.times(mix) for mix in mixes]) @ mixes.T
    return ModelMoments(mixes @ regime.location, mixes @ regime.asymmetry, Dense(spreads))


def _regimes(model: Model) -> tuple[list[tuple[float, ModelMoments]], PortfolioShape]:
    """Each one's chance and law, and their family."""
    if isinstance(model, LaplaceMixture):
        pairs = zip(model.probabilities, model.components, strict=True)
        return [(chance, moments(part)) for chance, part in pairs if chance], LaplaceShape()
    shape = shape_of(model)
    if shape is None:
        lack = "moves that it never had" if isinstance(model, Historical) else "shocks"
        raise DataError(
            f"A {model.name} model says nothing of {lack}. Use replay(returns) for the moves that "
            "did happen, or stress the weights under an AsymmetricLaplace model."
        )
    return [(1.0, moments(model))], shape


def _checked(shocks: PerAsset, assets: pd.Index, stick: ReturnYardstick) -> tuple[Array, Array]:
    sizes = stick.volatilities
    if not is_labelled(shocks) or not len(named := pd.Series(shocks, dtype=object)):
        raise DataError("shocks must give at least one asset's move by name, as in {'SPY': -0.1}.")
    known = positions(named.index, assets, "shocks")
    moves = align(named, assets[known], "shocks")
    if not sizes[known].all():
        raise DataError(f"{listing(assets[known][sizes[known] == 0])} has no risk to shock.")
    stick.shock().check("A shock", named)
    if (wild := (np.abs(moves) > 1) & (np.abs(moves) > 50 * sizes[known])).any():
        move = moves[wild][0]
        raise DataError(
            f"shocks are in the units of the returns, and {move:g} for {assets[known][wild][0]} "
            "is over 50 volatilities."
        )
    return known, moves
