"""From grids to a portfolio's positions."""

from alportfolio.io.holdings.reading import read_holdings

# A released import path.
__all__ = ["read_holdings"]
