"""L, its walls and the loads, as the user stated them."""
