"""A released import path, kept for the programs that use it."""

from alportfolio.reporting.page import report

__all__ = ["report"]
