"""From grids to tables of prices or returns, by date and asset."""
