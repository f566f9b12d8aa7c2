"""Solve in the Laplace domain, and invert along a contour."""
