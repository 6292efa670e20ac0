"""Risk measures, objectives, constraints, and the solving of portfolio problems."""
