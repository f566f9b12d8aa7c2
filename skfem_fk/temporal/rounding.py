from ..checks.accuracy import warn_inaccurate
from .equation import Space
from .memories import Memory


def warn_of_rounding(space: Space, memory: Memory, end: float, tol: float) -> None:
    error = space.rounding_error(memory.symbol(1 / end)) if end else 0.0
    if not error <= max(tol, 1e-5):
        warn_inaccurate(
            f"Rounding in the stiffness matrix may cause a relative error of {min(error, 1):.0e} "
            "by the last time, whatever the method. Reduce the contrast in diffusivity or cell "
            "size, strengthen a very weak Robin wall, or ask for earlier times."
        )
