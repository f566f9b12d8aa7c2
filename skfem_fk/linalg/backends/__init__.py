"""Solve (s M + K) u = b by the cheapest means: factors, cycles or a reduced model."""
