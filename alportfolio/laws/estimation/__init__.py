"""Maximum likelihood for any law, and the record of a fit."""

from alportfolio.laws.estimation.record import Estimation

# A released import path.
__all__ = ["Estimation"]
