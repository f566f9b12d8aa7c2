"""The errors that no time method controls: of rounding, and of single readings."""
