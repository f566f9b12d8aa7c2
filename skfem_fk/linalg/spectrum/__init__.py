"""Bound the eigenvalues of a stiffness matrix, and find its slowest modes."""
