"""A released import path, kept for the programs that use it."""

from alportfolio.panel.statistics import describe

__all__ = ["describe"]
