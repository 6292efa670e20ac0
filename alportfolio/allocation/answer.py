"""A released import path, kept for the programs that use it."""

from alportfolio.solver.solution import Solution

__all__ = ["Solution"]
