"""From grids to expected returns, volatilities, correlations and views."""

from alportfolio.io.assumptions.reading import read_assumptions
from alportfolio.io.assumptions.result import Assumptions

__all__ = ["Assumptions", "read_assumptions"]
