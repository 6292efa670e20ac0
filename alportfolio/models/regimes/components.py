"""The components that a user gives for a mixture: whether they fit together, and their names."""

from collections.abc import Iterable

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio.errors import DataError
from alportfolio.models.covariance.checks import label_order
from alportfolio.models.static.laplace import AsymmetricLaplace


def aligned_components(components: Iterable[AsymmetricLaplace]) -> list[AsymmetricLaplace]:
    """Each with its assets in the order of the first."""
    parts = list(components) if isinstance(components, Iterable) else []
    if not parts:
        raise DataError("components must be a list of AsymmetricLaplace models, one per regime.")
    for part in parts:
        arguments.instance("Each component", part, AsymmetricLaplace, "an AsymmetricLaplace model")
    first = parts[0]
    for place, part in enumerate(parts):
        if not part.assets.equals(first.assets):
            order = label_order(part.assets, first.assets, f"The assets of component {place + 1}")
            parts[place] = part._rearranged(first.assets, order)
    for part in parts:
        cash = first._riskless | part._riskless
        differs = cash & ((first._riskless != part._riskless) | (first._location != part._location))
        if differs.any():
            raise DataError(
                f"{listing(first.assets[differs])} must be riskless, at one rate, in every "
                "component or in none. Add cash to the mixture itself, with with_cash."
            )
    return parts


def regime_names(count: int) -> list[str]:
    """From calm to wild."""
    middle = ["middle"] if count == 3 else [f"middle {k}" for k in range(1, count - 1)]
    return ["calm", *middle, "wild"][:count]


def names_by_wildness(parts: list[AsymmetricLaplace]) -> list[str]:
    """In the order of the parts, by the variance that each gives the market."""
    variances = sum(part._variances() for part in parts)
    market = np.where(parts[0]._riskless, np.inf, variances) ** -0.5
    ranks = np.argsort([market @ part._cov() @ market for part in parts], kind="stable").argsort()
    return [regime_names(len(parts))[rank] for rank in ranks]
