"""Covariances: their forms, their shrinkage, and how far their noise flatters an optimum."""
