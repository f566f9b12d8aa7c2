"""The stiffness matrix K, entry by entry or as a sum of Kronecker products."""
