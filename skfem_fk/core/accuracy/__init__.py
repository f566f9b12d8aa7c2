"""Errors that no time method controls: those of rounding, and those of point values and fluxes."""
