"""The one place that factorises a matrix."""
