"""Shared constants for the precision and range of doubles, and for the size of the CPU cache."""

ROUNDING = 1e-13  # the relative error that rounding may leave in a sum that should be zero
TINY = 1e-280  # numbers below this are about to lose digits to underflow
LARGEST_EXPONENT = 640.0  # the x for which exp(x) is about 1 / TINY

CHUNK = 300_000  # array entries in one piece of work, few enough to stay in the CPU cache
CHUNK_OF_POINTS = 2048  # points in one piece of work, if each has about a hundred entries

# The time at which a function is evaluated in place of t = ∞, where t · exp(−t) would be NaN.
LATE_TIME = 1e30
# The growth rate assigned to a solution that grows more slowly than any exponential.
SUBEXPONENTIAL_RATE = 1e-100
