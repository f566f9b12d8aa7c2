"""The dense matrix of the fractional Laplacian on linear elements that vanish outside."""
