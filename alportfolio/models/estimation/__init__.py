"""EM for the Gaussian, Student t and asymmetric Laplace laws, with or without gaps."""
