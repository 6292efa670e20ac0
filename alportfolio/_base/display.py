"""How results print."""

import html
from abc import ABC, abstractmethod

import pandas as pd


def percent(alpha: float) -> str:
    """A fraction as a percentage with no idle digits: 0.025 is 2.5%."""
    return f"{100 * alpha:.6g}%"


def figure(value: float) -> str:
    """Five significant digits, without an exponent for likelihoods and money."""
    return f"{value:.2f}" if abs(value) >= 1000 else f"{value:.5g}"


class Printable(ABC):
    """A result that prints as titled tables, in a terminal and in Jupyter."""

    @abstractmethod
    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        """Headings, each with the table beneath it, if any."""

    def __repr__(self) -> str:
        parts = []
        for title, table in self._sections():
            parts.append(title)
            if table is not None:
                parts.append(table.to_string(float_format=figure, max_rows=40, max_cols=12) + "\n")
        return "\n".join(parts).rstrip()

    def _repr_html_(self) -> str:
        parts = []
        for title, table in self._sections():
            parts.append(f"<p>{html.escape(title)}</p>")
            if table is not None:
                parts.append(table.to_html(float_format=figure, max_rows=40, max_cols=12))
        return "".join(parts)
