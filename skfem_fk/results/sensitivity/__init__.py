"""Derivatives of a reading by the coefficients on each cell, from the adjoint equation."""
