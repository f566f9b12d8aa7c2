"""Check the argument `end`, which weighs each path by its last position.

That weight is the initial value of the backward equation. A `Delta` as `end` gives bridges.
"""

import numpy as np

from ..adaptation.suitability import poles
from ..fields.delta import Delta
from ..fields.expression import Expression
from ..geometry.periodic import format_point
from ..job import Job
from ..spaces.discrete.discretisation import Discretisation


def read_end(space: Discretisation, given: object) -> Expression:
    """Return the user's `end` as a field, after checking that it is real and not negative."""
    end = space.field("end", given, masses=True)
    values = np.zeros(1) if isinstance(given, Delta) else space.values(end)
    weights = np.append(values, [delta.mass for delta in end.point_masses])
    if np.iscomplexobj(weights) or weights.min() < 0:
        raise ValueError(
            "end must be real and nowhere negative. Subtract the results of two such weights, or "
            "solve a Problem with it as initial."
        )
    space.require_spreading("end", given)
    space.load(end)  # so that a bad field raises here, not in a later solve
    return end


def require_finite_density(job: Job) -> None:
    """Refuse paths that start, or are reset, at a `Delta` end where the density is infinite."""
    if (x := dict(poles(job)).get("end")) is None:
        return
    starts = [place for name, place in job.model.point_masses if name != "end"]
    if job.points is not None and not isinstance(job.points, Delta):
        starts += list(np.reshape(job.points, (len(job.points), -1)).T)  # type: ignore[arg-type]
    if any(np.array_equal(x, place) for place in starts):
        raise ValueError(
            f"end is a Delta at {format_point(x)}, where paths start or are reset; beyond 1-D "
            "their density there is infinite. Move one of them, or give end as a small disk."
        )
