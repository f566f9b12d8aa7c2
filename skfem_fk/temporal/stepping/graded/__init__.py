"""The paper's L1 scheme and its quadratic sibling L2, on grids that are fixed in advance."""
