"""What doubles and caches allow. Each of these numbers means the same wherever it is used."""

ROUNDING = 1e-13  # relative: what a sum of rounded terms may leave of an exact zero
TINY = 1e-280  # a smaller number is about to lose digits to underflow
LARGEST_EXPONENT = 640.0  # whose exponential is about 1 / TINY

CHUNK = 300_000  # entries of the arrays in one piece of work, which then stays in the cache
CHUNK_OF_POINTS = 2048  # the same, where each point has a hundred entries or so

LATE_TIME = 1e30  # a function of time is read there for t = ∞, at which t · exp(−t) would be NaN
LIKE_A_POWER = 1e-100  # stands for the rate of what grows, but more slowly than any exponential
