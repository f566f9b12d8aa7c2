"""States that need no Laplace inversion: the limit at t = ∞, and the response to a frequency."""
