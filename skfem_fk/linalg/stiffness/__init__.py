"""Ways to store the stiffness matrix K: sparse, dense, or as a sum of Kronecker products."""
