"""Questions about a portfolio, other than what to hold."""
