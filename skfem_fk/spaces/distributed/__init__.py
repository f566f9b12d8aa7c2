"""The spaces of which each MPI rank holds a part."""
