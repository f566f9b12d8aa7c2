"""`Readings`: the point values, integrals, fluxes and errors of a solution's states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import CellBasis

from ..adaptation.resolution import Resolution, resolutions_of
from ..checks import ranks
from ..checks.accuracy import warn_inaccurate
from ..checks.machine import CHUNK
from ..checks.threads import slices
from ..checks.types import Field, Name, PerAxis, Region
from ..core.accuracy.pointwise import warn_of_flux_errors, warn_of_point_errors
from ..core.goal import Goal
from ..fields.expression import Expression
from ..fields.state import LocalState
from ..job import Answer, Job
from ..spaces.discrete.discretisation import Discretisation
from ..spaces.discrete.distances import States, formula
from ..spaces.discrete.readings import Integral, cells_of, fluxes, may_be_stiff, typical_flux
from ..spaces.stated.loads import Forms, Supply
from ..temporal.automatic import Automatic
from ..temporal.stationary.limit import Limit
from ..temporal.stationary.periodic import PeriodicState
from .quantity import MOBILE, Quantity

SAME_PRINTED_TIME = 1e-6  # the relative error of a time that was printed and typed in again


@dataclass(frozen=True)
class Readings:
    """The coefficient vectors `u` at the times `t`. Unlike a run's answer, it can be pickled.

    Attributes
    ----------
    gaps
        The difference between each state and the second solution that estimates its error in time.
    multipliers
        For each state, what leaves through each fixed unknown.
    supplies
        What the user's `load`, a form on the right-hand side, feeds in through facets.
    resolutions
        For each species, the `Resolution` that warns if the mesh is far too coarse, or None.
    is_studied
        Whether the user named the method, and so is not to be warned of a coarse mesh.
    given_cells
        The number of cells of the user's own mesh, if `mesh_tol` may have refined it.
    species
        If these are the states of one species: the basis and the states of all, and its number.
    """

    space: Discretisation
    t: np.ndarray
    u: np.ndarray
    stats: dict[str, Any]
    quantity: Quantity
    kappa: Expression | None = None
    gaps: np.ndarray | None = None
    multipliers: np.ndarray | None = None
    supplies: Sequence[Supply] = ()
    resolutions: Sequence[Resolution | None] = ()
    is_studied: bool = False
    given_cells: float = np.inf
    species: tuple[CellBasis, np.ndarray, int] | None = None

    def of_run(self, job: Job, answer: Answer) -> "Readings":
        """Return a copy that also holds what the `answer` to the user's `job` tells of the run."""
        space, name, supplies = self.space, self.quantity.name, []
        if isinstance(load := job.model.load, Forms) and job.model.generator:
            supplies = load.on(space.basis).supplies(self.t, self.u, space.whole)
        return replace(
            self,
            quantity=Quantity.of(name, answer),
            multipliers=answer.multipliers,
            supplies=supplies,
            resolutions=resolutions_of(answer),
            is_studied=name in ("u", MOBILE)
            and not isinstance(job.method, Automatic | Limit | PeriodicState),
            given_cells=job.space.basis.nelems,
        )

    def component(self, key: Name) -> "Readings":
        """Return the readings of one species, or one component of a vector or composite basis."""
        components, kappa = self.space.components, None
        number = components.number(key)
        unknowns = components.unknowns[number]
        space, multipliers = self.space.component(number, self.multipliers)
        if components.names and self.kappa:
            rows = np.split(self.space.values(self.kappa.as_read()), len(components.names))
            kappa = space.field("kappa", rows[number])
        stats = dict(self.stats)
        if isinstance(stats.get("atol"), list):
            stats["atol"] = stats["atol"][number]
        return replace(
            self,
            stats=stats,
            species=(self.space.basis, self.u, number) if components.names else None,
            space=space,
            u=self.u[:, unknowns],
            kappa=kappa,
            gaps=None if self.gaps is None else self.gaps[:, unknowns],
            multipliers=multipliers,
            supplies=[supply.of_species(number) for supply in self.supplies],
            resolutions=self.resolutions[number : number + 1] if components.names else (),
        )

    def probe(self, points: np.ndarray) -> np.ndarray:
        """Return the values at `points`, shaped (times, components of a vector, points)."""
        locator, shape = self.space.locator, self.space.components.shapes[0]
        cells, X = locator.find_inside(points)
        values = np.empty((len(self.t), *shape, len(cells)), self.u.dtype)
        gaps, scales = np.zeros((2, len(self.t)))
        for part in slices(len(cells), CHUNK // self.space.basis.Nbfun) if len(cells) else ():
            matrix = locator.interpolation(cells[part], X[:, part])
            goal = Goal(self.space.matrices, 0.0, probe=matrix)
            for n, u in enumerate(self.u):
                values[n, ..., part] = goal.read(u).reshape(*shape, -1)
                if self.gaps is not None:
                    gaps[n] = np.abs(goal.read(self.gaps[n])).max(initial=gaps[n])
                    scales[n] = max(goal.size_near(u), scales[n])
        tol, atol = self.stats.get("tol", 0.0), np.max(self.stats.get("atol", 0.0))
        if self.gaps is not None and self.stats["error"] <= tol:
            warn_of_point_errors(self.t, gaps, scales, tol, atol)
        is_own = cells >= 0
        for resolution in filter(None, () if self.is_studied else self.resolutions):
            with ranks.alone():
                resolution.warn_of_values(cells[is_own], X[:, is_own], values)
        return values

    def integrals(self, field: Field, over: Region, is_mean: bool = False) -> np.ndarray:
        """Return ∫ field · u `over` some cells at each time; if `is_mean`, per unit volume."""
        self.warn_of_stale_cell_numbers(over)
        integral = Integral(self.space, field, over)
        if is_mean and not integral.volume:
            raise ValueError(f"over={over!r:.60} holds no cell, so there is no mean. Choose some.")
        values = integral.of(self.t, self.u)
        for resolution in filter(None, self.resolutions):
            with ranks.alone():
                resolution.warn_of_integrals(integral, values)
        return values / integral.volume if is_mean else values

    def flux(self, wall: Name, out_of: Region = None) -> np.ndarray:
        """Return the flux out through a `wall` at each time, less what a load feeds in there."""
        space = self.space
        supplies = [supply for supply in self.supplies if supply.feeds(wall, space.basis.mesh)]
        self.quantity.require_flux(space, is_loaded=bool(supplies))
        self.warn_of_stale_cell_numbers(out_of)
        inside = None if out_of is None else cells_of(space, out_of, "out_of")
        held = np.zeros((len(self.t), 0)) if self.multipliers is None else self.multipliers

        def read(states: np.ndarray) -> np.ndarray:
            return fluxes(space, wall, inside, self.t, states, held, self._local_states(states))

        flux = read(self.u)
        tol = self.stats.get("tol", 0.0)
        net = flux - ranks.total(sum(space.supplied(each, wall, inside, held) for each in supplies))
        if self.gaps is not None and self.stats["error"] <= tol and may_be_stiff(space, wall):
            floor = self.stats.get("atol", 0.0) / tol
            typical = [
                typical_flux(space, u, t, floor) for u, t in zip(self._local_states(self.u), self.t)
            ]
            gaps = np.abs(flux - read(self.u - self.gaps))
            warn_of_flux_errors(self.t, gaps, np.abs(net) + typical, tol)
        return net

    def distances(self, exact: "Field | Readings", gradient: "PerAxis | None") -> np.ndarray:
        """Return the L² or H¹ distance from `exact` at each time; see `Solution.error`."""
        own = self._states(gradient is not None)
        if not isinstance(exact, Readings):
            return own.distances(formula(exact, gradient, self.t, self.space.components))
        for each in self.space, exact.space:
            each.require_serial("A solution as exact", "Give a function")
        if exact.t.shape != self.t.shape or not np.allclose(exact.t, self.t, SAME_PRINTED_TIME, 0):
            raise ValueError(f"exact has the times {exact.t}, not {self.t}. Solve for the same.")
        if len(exact.space.basis.mesh.p) != len(self.space.basis.mesh.p):
            raise ValueError("exact is on a mesh of another dimension. Give a function instead.")
        if gradient is not None and gradient is not True:
            raise TypeError("gradient must be True if exact is a solution, which has its own.")
        if (other := Readings._states(exact, own.gradient)).shape != own.shape:
            raise ValueError("exact has other components than this solution. Pick the same field.")
        return own.distances(other.as_reference)

    def _local_states(self, own: np.ndarray) -> Iterator[LocalState]:
        """Yield each row of `own` as a `LocalState`: cell by cell, with the other species."""
        basis, every, number = self.species or (self.space.basis, own, 0)
        for u, whole in zip(own, every):
            yield LocalState.of_species(basis, whole)[number]._replace(
                own=u[self.space.basis.element_dofs.T]
            )

    def _states(self, gradient: bool) -> States:
        """Return the states in the form that measures distances, with their `gradient` or not."""
        self.space.components.require_one_field("error")
        if gradient:
            self.quantity.require_wall_values("gradient", self.space)
        return States(self.space, self.t, self.u, gradient)

    def warn_of_stale_cell_numbers(self, over: Region) -> None:
        """Warn if `over` may hold cell numbers of the user's mesh, which `mesh_tol` refined."""
        cells, count = np.asarray(over), self.space.basis.nelems
        are_numbers = cells.ndim == 1 and cells.dtype.kind in "iu"
        if are_numbers and cells.max(initial=0) < self.given_cells < count:
            warn_inaccurate(
                f"over holds numbers of the {count:,} cells that mesh_tol made, not of your "
                f"{self.given_cells:,}. To be sure, give a subdomain's name or a test such as "
                "lambda x: x[0] < 0.5."
            )
