"""Models whose volatilities and correlations move from row to row."""
