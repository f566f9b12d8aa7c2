"""Meshes in; VTK, XDMF, plots and checkpoints out."""
