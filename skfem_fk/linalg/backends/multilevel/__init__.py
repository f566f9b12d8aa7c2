"""A multilevel preconditioner for s M + K, whose cost is in proportion to the matrix's size."""
