"""Mass and stiffness matrices that are sums of parts on MPI ranks, and are inverted by PETSc."""
