"""The `Solution` that a run returns, and the values, integrals and fluxes read from it."""
