"""Assemble the matrices and loads of the LDG scheme and of continuous elements.

The forms in `skfem_fk.forms` define the LDG scheme. Throughout, K is the matrix of −L, M the mass
matrix, D the diffusivity, b the drift, w the weight of the measure, k the degree and h the size of
a cell. A wall is a boundary with its condition, and <f, v> is an integral over facets.
"""
