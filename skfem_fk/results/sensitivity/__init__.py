"""Derivatives of a reading with respect to the coefficients on each cell, by adjoint solves.

A reading is a set of point values, an integral or a flux. Each single number in it has a reader:
the load (right-hand side) of its adjoint problem. A mixture is a linear combination of readers.
"""
