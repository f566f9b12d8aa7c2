"""The methods that take steps in time, and Newton's method for their nonlinear terms."""
