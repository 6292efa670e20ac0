"""Figures of a history of returns, with no model."""
