"""EM for the Gaussian and asymmetric Laplace laws, with or without gaps."""
