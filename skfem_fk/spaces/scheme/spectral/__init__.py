"""Bound the eigenvalues of the scheme's matrix, and search it for growing modes."""
