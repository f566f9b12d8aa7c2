"""Cut the cells of a mesh, and keep its names."""
