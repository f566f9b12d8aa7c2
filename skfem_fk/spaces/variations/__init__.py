"""How a reading changes with the coefficients of L, given a state and its adjoint."""
