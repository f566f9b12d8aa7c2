"""Solve the equations of an implicit step, linear or not."""
