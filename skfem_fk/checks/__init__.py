"""Arguments, limits, warnings, named types and optional extras. Every layer may use them."""
