"""States that need no inversion: the limit of long times, and the response to a frequency."""
