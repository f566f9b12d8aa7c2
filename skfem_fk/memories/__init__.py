"""Memories: the symbols φ(s) that take the place of s in the Laplace domain."""
