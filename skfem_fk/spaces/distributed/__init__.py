"""Discretisations on a mesh that is divided among MPI ranks."""
