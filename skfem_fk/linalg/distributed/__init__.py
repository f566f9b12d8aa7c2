"""M and K as sums of the parts that MPI ranks hold, with PETSc to invert them."""
