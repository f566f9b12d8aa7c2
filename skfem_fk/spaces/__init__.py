"""Spaces: a scikit-fem basis together with the spatial operator L of the equation.

The modules here hold the public classes. `stated` reads the user's arguments, `scheme` and
`flights` assemble the matrices, and `discrete` is the interface to the solvers. `distributed`
adapts that interface to MPI, and `variations` differentiates by the coefficients of L.
"""
