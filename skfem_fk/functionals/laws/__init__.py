"""Distributions from their Laplace transforms, on windows that follow the law."""
