"""Volatility over time: ARMA-GARCH, and its intraday form."""
