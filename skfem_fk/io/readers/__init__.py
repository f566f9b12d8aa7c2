"""Mesh files in. A reader in `formats` gives a file's `Contents`; `building` makes the mesh."""
