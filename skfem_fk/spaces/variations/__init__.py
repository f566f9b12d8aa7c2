"""Derivatives of a reading by the coefficients of L, from a state and its adjoint.

A reading is a number taken from the solution, such as a value at a point or a flux.
"""
