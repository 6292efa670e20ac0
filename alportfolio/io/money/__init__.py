"""Exchange rates, and prices in one currency."""
