"""Solve many related systems in one small subspace."""
