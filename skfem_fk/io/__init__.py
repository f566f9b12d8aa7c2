"""Read meshes, and write VTK files, XDMF files, plots, archives and checkpoints."""
