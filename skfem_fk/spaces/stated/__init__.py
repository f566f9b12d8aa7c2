"""The operator L, its boundary conditions and the loads, as the user stated them."""
