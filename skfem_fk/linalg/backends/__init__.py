"""Solve (s M + K) u = b by the cheapest of factorisation, iteration and a reduced model."""
