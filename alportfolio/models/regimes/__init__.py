"""A mixture of asymmetric Laplace laws, one for each regime of the market."""
