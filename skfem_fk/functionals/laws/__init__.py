"""Distributions (laws) from their Laplace transforms, by Fourier series on fitted intervals."""
