"""Signs that a model does not describe an asset."""

import math

import numpy as np

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import AnyParameters
from alportfolio.models.estimation.preparation import PreparedReturns

# A model's volatility is far off if it differs from the sample's by this factor.
_FAR_OFF = 2


def far_off_volatilities(
    prepared: PreparedReturns, fitted: AnyParameters
) -> tuple[str, Array] | None:
    """The assets whose volatility the fit, in the prepared units, gets far wrong.

    They are given in words, each with its ratio to the sample's, and by position.
    """
    _, asymmetry, scale = fitted
    variances = scale.diagonal() + asymmetry**2
    ratios = np.sqrt(variances / np.maximum(1 - prepared.means**2, 1e-16))
    errors = np.abs(np.log(ratios))
    far = errors > math.log(_FAR_OFF)
    if far.any():  # A wrong price has a warning of its own, and another remedy.
        far[[f.column for f in prepared.history.faults() if f.kind == "spikes"]] = False
    if not far.any():
        return None
    worst = np.flatnonzero(far)[np.argsort(-errors[far])]
    return listing((f"{prepared.assets[a]} {ratios[a]:.2g}" for a in worst), 5), worst


def unsuited_assets(
    prepared: PreparedReturns,
    fitted: AnyParameters,
    instead: str = "method='moments' (--method moments)",
) -> list[str]:
    """A note on the assets whose volatility a Laplace fit gets far wrong."""
    far_off = far_off_volatilities(prepared, fitted)
    if far_off is None:
        return []
    named, worst = far_off
    steady = (prepared.means[worst] ** 2 > 0.5).any()
    remedy = (
        "For an asset that earns steadily, use FilteredLaplace (--model filtered), or drop it and "
        "use with_cash(rate) (--cash-rate)."
        if steady
        else "A peg, a stale price or rare jumps do this, and can inflate the other assets' risk. "
        f"Drop them, or use {instead}."
    )
    return [
        f"The Laplace law does not suit some assets. Their fitted volatility over the sample's is: "
        f"{named}. {remedy}"
    ]
