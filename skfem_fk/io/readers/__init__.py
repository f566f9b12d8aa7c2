"""Read mesh files.

A reader in `formats` returns a file's `Contents`, and `building` makes the mesh from them.
"""
