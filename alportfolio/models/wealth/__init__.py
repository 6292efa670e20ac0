"""Wealth that compounds, simulated under any model."""
