"""The base class of every univariate law."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from alportfolio._base.types import Panel
from alportfolio.laws.estimation.fitting import Searchable, fit_law
from alportfolio.laws.estimation.inference import LawEstimation


@dataclass(frozen=True, repr=False)
class Law(Searchable):
    """The law of ``loc + scale * Z``. Scale 1 need not mean unit variance.

    VaR and ES are positive for losses. A moment that diverges is infinite; one that has no
    value at all raises `DataError`. `estimation` is the record of the fit, if there was one.
    """

    estimation: LawEstimation | None = field(default=None, init=False, compare=False)

    @classmethod
    def fit(cls, x: Panel, *, fixed: Mapping[str, float] | None = None) -> Self:
        """Fit by maximum likelihood, holding the parameters in `fixed` at the given values.

        The result's `estimation` has the likelihood, standard errors and any flags.

        >>> from alportfolio.laws import Normal
        >>> Normal.fit([-2, -1, 0, 1, 2] * 2, fixed={"loc": 0})
        Normal(loc=0, scale=1.41421)
        """
        return fit_law(cls, x, fixed or {})
