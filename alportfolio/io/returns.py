"""A released import path, kept for the programs that use it."""

from alportfolio.panel.calendar import periods_per_year
from alportfolio.panel.returns import to_returns

__all__ = ["periods_per_year", "to_returns"]
