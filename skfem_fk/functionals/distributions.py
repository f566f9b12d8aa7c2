"""From a user's call for a cdf or a density to the arrays that it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..adaptation import Answer, Task, adapt
from ..adaptation.task import Fields
from ..checks import arguments
from ..checks.accuracy import warn_inaccurate
from ..checks.types import Field
from ..fields.delta import Delta
from ..io.progress import tracked
from ..spaces.space import Space
from ..temporal.automatic import Automatic
from ..temporal.goal import Goal
from ..temporal.laplace.inversion import Mapper
from .laws.distribution import OUTSIDE, Distribution, Law
from .laws.harmonics import Expectations
from .paths import Paths

_UNDERSHOOT = 0.05  # the negative mass of a start, which the projection of a density may have
_SAME = 1e-13  # relative spread of a potential that is constant but for rounding

_Arrays = tuple[np.ndarray, np.ndarray]
Estimate = np.ndarray | _Arrays
"""Values; or, with ``return_error``, values and their errors."""

LawOf = Callable[[Paths, sparse.csr_matrix, float], Law]
"""Given paths, the matrix that reads a state at their starts, and a tolerance."""


@dataclass(frozen=True)
class Request:
    """The arguments that `cdf` and `pdf` share, as the user gave them."""

    cumulative: bool
    values: ArrayLike
    points: ArrayLike | None
    start: "Field | Delta | None"
    tol: float
    mesh_tol: float | None
    mapper: Mapper | None
    return_error: bool

    def answer(self, paths: Paths, law_of: LawOf, t: float) -> Estimate:
        """Return the distribution at time `t`, which is infinite at the exit."""
        levels, places = np.unique(
            arguments.real_sequence("values", self.values), return_inverse=True
        )
        tol = arguments.tolerance(self.tol)
        wants_error = arguments.flag("return_error", self.return_error)
        if (self.points is None) == (self.start is None) or isinstance(self.points, Delta):
            raise TypeError(
                "Give exactly one of points and start: points, shaped (dim, m), for paths that "
                "begin at each of them, or start=, a density or a Delta that they are drawn from."
            )

        _warn_if_a_place(self.start, paths)

        def run(space: Space, fields: Fields, tol: float, progress: bool | None) -> Answer[_Arrays]:
            current = paths.on(space, fields["potential"])
            probe = self._probe(current, fields.get("start"))
            law = law_of(current, probe, tol)
            distribution = Distribution(law, levels, self.cumulative, tol, self.mapper)
            for _ in tracked(distribution.work(), "Inverting", progress):
                pass
            values, errors = distribution.results()
            if self.mesh_tol is None:
                return Answer((values, errors), np.empty((0, 0)), np.empty(0))
            states = distribution.rough_states()
            times = np.full(len(states), t)
            return Answer((values, errors), states, times, values, distribution.scales(), probe)

        fields = {"potential": paths.field}
        if self.start is not None:
            fields["start"] = cast(Field, self.start)  # a Delta is carried along as it is
        if self.mesh_tol is None:
            paths.warn_unresolved(fields)
            values, errors = run(paths.space, fields, tol, None).result
        else:
            task = Task(run, paths.space, paths.memory, fields, self.points)
            values, errors = adapt(task, tol, self.mesh_tol).result
        chosen = places if self.start is None else (places, 0)
        return (values[chosen], errors[chosen]) if wants_error else values[chosen]

    def _probe(self, paths: Paths, start: "Field | Delta | None") -> sparse.csr_matrix:
        if start is None:
            assert self.points is not None
            return paths.discrete.probe(self.points)
        return _average_over(paths, start)


def law_at(t: float, paths: Paths, probe: sparse.csr_matrix, tol: float) -> Law:
    """Return the law of A_t among the paths that are alive, not divided by their share."""
    paths.require_conservation(t)
    system = paths.survival_system(t, tol)
    goal = Goal(system.matrices, tol, probe=probe)
    alive, error = system.initial, 0.0
    if not system.matrices.is_closed:
        # It must be more exact than the mass that a window leaves out.
        run = Automatic().start(system, np.array([t]), replace(goal, tol=OUTSIDE * tol / 10))
        for _ in run.work():
            pass
        alive, error = run.states[0], run.stats()["error"]
    low, high = paths.potential.min(), paths.potential.max()
    if high - low <= _SAME * abs(high):
        high = low
    expect = Expectations.of(system, goal, paths.potential, t, probe @ alive)
    return Law(expect, probe @ alive, error, low, high, unit=t)


def _warn_if_a_place(start: "Field | Delta | None", paths: Paths) -> None:
    """A uniform density is normalised, so nobody writes it as a fraction."""
    x = paths.space.basis.mesh.p
    if len(x) == 1 and isinstance(start, float) and start % 1 and x.min() < start < x.max():
        warn_inaccurate(
            f"start={start:g} is read as a uniform density, not as a place. Write start=1 for "
            f"that, or start=Delta({start:g}) for paths from there."
        )


def _average_over(paths: Paths, start: "Field | Delta") -> sparse.csr_matrix:
    """Return the row that averages a state over the density `start`."""
    if isinstance(start, Delta):
        if start.mass <= 0:
            raise ValueError(f"start must have a positive mass, unlike {start!r}.")
        return sparse.csr_matrix(paths.discrete.load("start", start) / start.mass)
    density, dx = paths.discrete.values("start", start), paths.discrete.matrices.quadrature.dx
    masses = density.real * dx
    if density.imag.any() or not -masses[masses < 0].sum() < _UNDERSHOOT * masses.sum():
        raise ValueError(
            "start must be a density: real, not negative, and positive somewhere on the mesh. For "
            "paths from one place, give points= or a Delta."
        )
    return sparse.csr_matrix(paths.discrete.matrices.load(density.real) / masses.sum())
