"""Multivariate laws of returns, and their estimation."""
