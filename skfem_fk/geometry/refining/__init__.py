"""Refine a mesh, and keep its named boundaries and subdomains."""
