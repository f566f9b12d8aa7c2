"""The result of a run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .adaptation import Resolution, mesh_errors, resolutions_of
from .checks.accuracy import warn_inaccurate
from .checks.arguments import flag, numbers, real_number
from .checks.machine import CHUNK
from .checks.threads import own_threads
from .checks.types import Field, Name, PerAxis, Region
from .fields.expression import Expression
from .io.archive import Archive, StoredStates, read_archive, with_fluxes, write_archive
from .io.files import as_path
from .io.plots import plot_states
from .io.writers.series import Frame, named_fields, save_series
from .job import Answer, Job, mobile_part
from .results.quantity import MOBILE, Quantity
from .spaces.discretisation import Discretisation
from .spaces.distances import States, formula
from .spaces.loads import Forms, Supply
from .spaces.readings import Integral, cells_of, fluxes
from .spaces.space import Space, discretisation
from .spaces.walls import require_one_wall, wall_names
from .temporal.automatic import Automatic
from .temporal.goal import Goal
from .temporal.pointwise import warn_of_point_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAME_TIME = 1e-6  # relative: a time that was printed and typed in again


class Solution:
    """States at the times that were asked for.

    ``solution[name]`` is one of several species, and ``solution[0]`` the first component on a
    vector or composite basis. `save` writes all components, and the other readings need one
    field, which may be a vector.

    Attributes
    ----------
    t
        The times, (n,).
    u
        The coefficient vectors, (n, basis.N).
    basis
        The scikit-fem basis that they belong to.
    stats
        A dict with ``method``, ``path`` (``"tensor"`` or ``"sparse"``), ``unknowns``, ``steps``,
        ``solves`` and ``factorisations``. With error control it also has ``tol`` and the estimated
        ``error`` in time. With `mesh_tol` it has that, the ``mesh_error`` and the ``rounds``, and
        counts the work of all rounds.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(2)))
    >>> solution = fk.solve(fk.Problem(space, alpha=0.5, initial=1), [0, 1])
    >>> solution.u.shape, solution.stats["method"]
    ((2, 3), 'Contour')
    """

    def __init__(
        self,
        t: np.ndarray,
        u: np.ndarray,
        space: Space | Discretisation,
        stats: dict[str, Any],
        kappa: Expression | None = None,
        gaps: np.ndarray | None = None,
        quantity: str = "u",
        forward: bool = False,
        origin: tuple[Job, Answer] | None = None,
        mesh_errors: np.ndarray | None = None,
    ) -> None:
        self.t, self.u, self.basis = t, u, space.basis
        self.stats = {**stats, "unknowns": int(space.basis.N)}
        self._space = space if isinstance(space, Discretisation) else discretisation(space)
        self._kappa, self._gaps, self._mesh_errors = kappa, gaps, mesh_errors
        self._quantity = Quantity(quantity, forward, is_at_exit=bool(np.isinf(t).any()))
        self._answer: Answer | None = None
        self._given_cells = space.basis.nelems
        self._multipliers: np.ndarray | None = None
        self._supplies: list[Supply] = []
        self._resolutions: list[Resolution | None] = [None] * len(self._space.parts)
        self._is_studied = False  # whoever names a method is studying it, and is not warned
        self._mobile: Solution | None = None
        self._whole: tuple[Solution, Name] | None = None  # of which this is a component
        if origin:
            self._take_from(*origin)

    def _take_from(self, job: Job, answer: Answer) -> None:
        """Keep what the readings need of a run, in a form that outlives pickling."""
        self._answer, self._given_cells = answer, job.space.basis.nelems
        self._quantity = Quantity.of(name := self._quantity.name, answer)
        self._mesh_errors, self._multipliers = answer.mesh_errors, answer.multipliers
        self._resolutions = resolutions_of(answer)
        self._is_studied = name in ("u", MOBILE) and not isinstance(job.method, Automatic)
        if isinstance(load := job.model.load, Forms) and job.model.generator:
            self._supplies = load.on(self.basis).supplies(self.t, self.u, self._space.whole)

    def __getitem__(self, component: Name) -> "Solution":
        components, kappa = self._space.components, None
        number = components.number(component)
        unknowns = components.unknowns[number]
        space, multipliers = self._space.component(number, self._multipliers)
        gaps = None if self._gaps is None else self._gaps[:, unknowns]
        if components.names and self._kappa:
            rows = np.split(self._space.values(self._kappa.as_read()), len(components.names))
            kappa = space.field("kappa", rows[number])
        part = Solution(self.t, self.u[:, unknowns], space, self.stats, kappa, gaps)
        vars(part).update(
            _quantity=self._quantity,
            _multipliers=multipliers,
            _supplies=[supply.of_species(number) for supply in self._supplies],
            _resolutions=[self._resolutions[number] if components.names else None],
            _is_studied=self._is_studied,
            _whole=(self, component),
        )
        return part

    def __iter__(self) -> Iterator["Solution"]:
        return (self[key] for key in self._space.components.keys or [0])

    def probe(self, points: ArrayLike) -> np.ndarray:
        """Return the values at `points`, (dim, m), as (n, m).

        Points on the boundary count as inside and periodic axes wrap. On a facet, where a
        discontinuous solution has two values, one of them is returned. Points shaped (dim, ...)
        give (n, ...), so ``lambda x: solution.probe(x)[-1]`` is a field on any other mesh.

        Returns
        -------
        numpy.ndarray
            One row for each time, and one column for each point. A vector field has an axis of
            its components between the two.

        Warns
        -----
        AccuracyWarning
            If the error in time is large at these points; or, with the default method, if the mesh
            is far too coarse there.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(1)))
        >>> solution = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: x[0] + x[1]), 0)
        >>> solution.probe([[0.25, 1], [0.5, 1]]).round(6)
        array([[0.75, 2.  ]])
        """
        self._space.components.require_one_field("probe")
        points, shape = numbers("points", points, real=True), self._space.components.shapes[0]
        if points.ndim > 2:
            values = self.probe(points.reshape(len(points), -1))
            return values.reshape(len(self.t), *shape, *points.shape[1:])
        locator = self._space.locator
        cells, X = locator.find_inside(points)
        values = np.empty((len(self.t), *shape, len(cells)), self.u.dtype)
        gaps, scales = np.zeros((2, len(self.t)))
        chunk = CHUNK // self.basis.Nbfun
        for start in range(0, len(cells), chunk):
            part = slice(start, start + chunk)
            matrix = locator.interpolation(cells[part], X[:, part])
            goal = Goal(self._space.matrices, 0.0, probe=matrix)
            for n, u in enumerate(self.u):
                values[n, ..., part] = goal.read(u).reshape(*shape, -1)
                if self._gaps is not None:
                    gaps[n] = np.abs(goal.read(self._gaps[n])).max(initial=gaps[n])
                    scales[n] = max(goal.size_near(u), scales[n])
        tol, atol = self.stats.get("tol", 0.0), self.stats.get("atol", 0.0)
        if self._gaps is not None and self.stats["error"] <= tol:
            warn_of_point_errors(self.t, gaps, scales, tol, atol)
        if (resolution := self._resolutions[0]) and not self._is_studied:
            resolution.warn_of_values(cells, X, values)
        return values

    def error(self, exact: "Field | Solution", gradient: "PerAxis | None" = None) -> np.ndarray:
        """Return the L² or H¹ distances from `exact`, (n,), by a finer quadrature.

        Parameters
        ----------
        exact
            ``exact(x, t)``, or another solution at the same times, on any mesh that covers this
            one. ``error(0)`` gives the norms of the states. Of a vector field, the function returns
            one entry for each component.
        gradient
            ``g(x, t)`` with one entry per axis, or True for that of the other solution. The errors
            of u and of the space's own gradient are then taken together.

        Returns
        -------
        numpy.ndarray
            One absolute error for each time.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
        >>> solution = fk.solve(fk.Problem(space, alpha=1, kappa=1, initial=1), 2)
        >>> bool(solution.error(lambda x, t: np.exp(-t))[0] < 1e-6)
        True
        """
        gradient = None if gradient is False else gradient
        own = self._states(gradient is not None)
        if not isinstance(exact, Solution):
            return own.distances(formula(exact, gradient, self.t, self._space.components))
        if exact.t.shape != self.t.shape or not np.allclose(exact.t, self.t, _SAME_TIME, 0):
            raise ValueError(f"exact has the times {exact.t}, not {self.t}. Solve for the same.")
        if exact.basis.mesh.dim() != self.basis.mesh.dim():
            raise ValueError("exact is on a mesh of another dimension. Give a function instead.")
        if Solution._states(exact, False).shape != own.shape:
            raise ValueError("exact has other components than this solution. Pick the same field.")
        if gradient is not None and gradient is not True:
            raise TypeError("gradient must be True if exact is a solution, which has its own.")
        return own.distances(Solution._states(exact, own.gradient).as_reference)

    def integrate(self, field: Field = 1, over: Region = None) -> np.ndarray:
        """Integrate field · u, in the space's measure w dx.

        Parameters
        ----------
        field
            A field, or ``f(x, t)``.
        over
            A subdomain's name, a test ``f(x)`` of the cells' centres, or cell numbers of
            ``basis.mesh``; by default, the whole domain.

        Returns
        -------
        numpy.ndarray
            One value for each time; of a vector field, one for each component too.

        Warns
        -----
        AccuracyWarning
            If u jumps where continuous elements cannot, as an immobile species may.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
        >>> fk.solve(fk.Problem(space, alpha=1, initial=6), 0).integrate(lambda x: x[0] ** 2)
        array([2.])
        """
        self._space.components.require_one_field("integrate")
        self._warn_of_old_numbers(over)
        return self._integrals(Integral(self._space, field, over))

    def average(self, over: Region = None) -> np.ndarray:
        """Take the mean of u, `over` the same regions as `integrate`.

        Returns
        -------
        numpy.ndarray
            One value for each time, in the space's measure w dx.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(), fk.ElementLineLegendre(1)))
        >>> fk.solve(fk.Problem(space, alpha=1, initial=lambda x: x[0]), 0).average([0])
        array([0.25])
        """
        self._space.components.require_one_field("average")
        self._warn_of_old_numbers(over)
        if not (integral := Integral(self._space, 1, over)).volume:
            raise ValueError(f"over={over!r:.60} holds no cell, so there is no mean. Choose some.")
        return self._integrals(integral) / integral.volume

    def flux(self, wall: Name, out_of: Region = None) -> np.ndarray:
        """Compute −∫ w D∇u·n over a named `wall`, from the scheme's own flux or residual.

        It includes what a form of `with_form` or of a `load` takes or gives on that wall. So
        without drift, κ and sources, the fluxes of all walls add up to −∂_t^α ∫ u. That is the
        rate of loss only if α = 1; otherwise the rate is their Riemann-Liouville derivative of
        order 1 − α. For a density from ``forward=True``, the flux includes what the drift carries;
        the rate at which it leaves is `outflow`.

        Parameters
        ----------
        wall
            The name of outer facets, or of interior ones such as a membrane.
        out_of
            For interior facets, the region on the side from which n points, as for `integrate`.

        Returns
        -------
        numpy.ndarray
            One value for each time, positive where u leaves.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))
        >>> space = fk.LDG(basis, diffusivity=3, dirichlet={"left": 1, "right": 0})
        >>> fk.solve(fk.Problem(space, alpha=1), 9).flux("right").round(4)
        array([3.])
        """
        space, wall = self._space, require_one_wall(wall)
        if space.components.names:
            space.components.require_one_field("flux")
        supplies = [supply for supply in self._supplies if supply.feeds(wall, self.basis.mesh)]
        self._quantity.require_flux(space, is_loaded=bool(supplies))
        self._warn_of_old_numbers(out_of)
        inside = None if out_of is None else cells_of(space, out_of, "out_of")
        held = np.zeros((len(self.t), 0)) if self._multipliers is None else self._multipliers
        flux = fluxes(space, wall, inside, self.t, self.u, self._quantity.forward, held)
        return flux - sum(space.supplied(supply, wall, inside, held) for supply in supplies)

    def outflow(self, wall: Name, out_of: Region = None) -> np.ndarray:
        """Compute the mass of a forward solution that passes a `wall` per unit time.

        It is the `flux` of the `mobile` part, drift included, and takes the same arguments.

        Returns
        -------
        numpy.ndarray
            One value for each time, negative where mass enters. Under a power law, NaN at t = 0.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1))
        >>> space = fk.LDG(basis, drift=1, neumann={"left": 3}, outlet="right")
        >>> column = fk.Problem(space, memory=fk.MultiRate([1], [1]), forward=True)
        >>> fk.solve(column, 99).outflow("right").round(4)
        array([3.])
        """
        return self.mobile().flux(wall, out_of)

    def mobile(self) -> "Solution":
        """Find the part m of a forward density g on which L* and the walls act: ĝ = (φ / s) m̂.

        It is g at α = 1, and the free part under `MultiRate`. With a memory, the first call solves
        again on the same mesh, with the same method and tolerance.

        Returns
        -------
        Solution
            At the same times. Under a power law it is NaN at t = 0.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
        >>> binding = fk.Problem(space, memory=fk.MultiRate([1], [3]), initial=1, forward=True)
        >>> fk.solve(binding, [0, 9]).mobile().integrate().round(4)
        array([1.  , 0.25])
        """
        if self._quantity.name == MOBILE:
            return self
        if self._whole:
            return self._whole[0].mobile()[self._whole[1]]
        if self._mobile is None:
            if not self._quantity.forward or self._answer is None:
                raise ValueError(
                    "mobile and outflow need the solution of a Problem with forward=True; "
                    "otherwise use flux. They solve it again, so call mobile() before you pickle "
                    "or copy a solution. A file that release 0.3.0 saved does not hold them."
                )
            with own_threads():
                self._mobile = solution_from(mobile_part(self._answer), self._answer.job, MOBILE)
        return self._mobile

    def mesh_error(self) -> np.ndarray:
        """Estimate the error that the mesh, the degree and the quadrature cause.

        The first call solves again at a higher degree, which takes several times as long as the
        solution did; after `mesh_tol` the errors are known already. An `Operator` has none, and
        several species have one error together.

        Returns
        -------
        numpy.ndarray
            For each time, the relative L² error; or, if `points` were given, the largest error
            there relative to the largest value. It is usually 1 to 2 times the true error.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(2))
        >>> problem = fk.Problem(fk.LDG(basis, dirichlet=0), alpha=0.5, initial=1)
        >>> early, late = fk.solve(problem, [1e-8, 1]).mesh_error()
        >>> bool(early > 1e-2), bool(late < 1e-4)
        (True, True)
        """
        if self._whole:
            return self._whole[0].mesh_error()
        if self._mesh_errors is None:
            if self._answer is None:
                raise ValueError(
                    "mesh_error solves the problem again, and a solution that was pickled, copied, "
                    "loaded or interrupted does not have it. Call mesh_error before you store it."
                )
            self._mesh_errors = mesh_errors(self._answer)
        return self._mesh_errors.copy()

    def save(
        self,
        path: str | PathLike[str],
        *,
        kappa: bool = False,
        gradient: bool = False,
        fields: Mapping[str, Field] | None = None,
    ) -> None:
        """Write the states for ParaView or for later. An earlier file stays until this is whole.

        Parameters
        ----------
        path
            ``.pvd`` or ``.xdmf`` for a series, or ``.vtu`` for the last state alone. ``.npz``
            keeps the solution itself, for `load_solution`, and takes no other argument. Of a
            forward solution it keeps the `mobile` part too, which may have to be solved for.
        kappa, gradient
            Whether to add κ and the gradient.
        fields
            Further fields by name: each a field, ``f(x, t)``, or an array shaped like `u`.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(1)))
        >>> fk.solve(fk.Problem(space, alpha=0.5, initial=1), [0, 1]).save("out/u.pvd")
        """
        extras: dict[str, Any] = named_fields(fields)
        if as_path(path).suffix.lower() == ".npz":
            if kappa or gradient or extras:
                raise ValueError("kappa, gradient and fields are for ParaView, not for .npz.")
            return write_archive(as_path(path), self._archive())
        if flag("kappa", kappa):
            if self._kappa is None:
                raise ValueError("kappa=True needs a solution of a Problem; use fields= instead.")
            extras["kappa"] = self._kappa.as_read()
        if flag("gradient", gradient):
            self._quantity.require_wall_values("gradient=True", self._space)

        def frame(n: int) -> Frame:
            shown = dict(extras)
            for name, field in extras.items():
                if isinstance(field, np.ndarray) and field.shape == self.u.shape:
                    shown[name] = field[n]
            if gradient:
                shown["gradient"] = tuple(self._space.gradient(self.u[n], self.t[n]))
            return 0.0 if self._quantity.is_at_exit else self.t[n], self.u[n], shown

        numbers = [n for n, u in enumerate(self.u) if not np.isnan(u).all()]  # as m is at t = 0
        is_single = as_path(path).suffix.lower() == ".vtu"
        frames = map(frame, numbers[-1:] if is_single else numbers)
        save_series(path, self.basis, frames, self._space.shares_points)

    def plot(
        self,
        t: float | None = None,
        *,
        ax: "Axes | None" = None,
        kind: str | None = None,
        plane: tuple[int, float] | None = None,
        colorbar: bool = True,
        **style: object,
    ) -> "Axes":
        """Draw with matplotlib. Of a complex solution, the real part.

        Parameters
        ----------
        t
            One of the stored times. The default is the last one, or in 1-D all of them.
        ax
            The axes to draw on; by default, those of a new figure.
        kind
            In 1-D, ``"curves"`` or ``"xt"``. The default is curves for up to ten times.
        plane
            In 3-D, the axis and coordinate of the slice. The default is the middle in z.
        colorbar
            Whether a picture gets one.
        **style
            Passed on to matplotlib, such as ``cmap`` or ``vmin``.

        Returns
        -------
        matplotlib.axes.Axes
            Those drawn on.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(2)), dirichlet=0)
        >>> ax = fk.solve(fk.Problem(space, alpha=0.5, initial=1), 1).plot(cmap="magma")
        >>> ax.figure.savefig("u.png")
        """
        self._space.components.require_scalar("plot")
        chosen = slice(None)
        if t is not None and not (self._quantity.is_at_exit and t == np.inf):
            nearest = int(np.abs(self.t - real_number("t", t)).argmin())
            if not np.isclose(self.t[nearest], t, rtol=_SAME_TIME, atol=0):
                raise ValueError(f"t={t} is not a stored time; the nearest is {self.t[nearest]:g}.")
            chosen = slice(nearest, nearest + 1)
        times, states = self.t[chosen], self.u[chosen]
        label = self._quantity.name
        if label == "u" and self._whole and isinstance(self._whole[1], str):
            label = self._whole[1]
        return plot_states(self.basis, times, states, label, ax, kind, plane, colorbar, style)

    def __repr__(self) -> str:
        span = ""  # a run may be interrupted before its first time
        if len(self.t) > 1:
            span = f" from {self.t[0]:g} to {self.t[-1]:g}"
        elif len(self.t) == 1:
            span = f" at {self.t[0]:g}"
        labels = {
            "error": "error" if self._quantity.is_at_exit else "time error",
            "mesh_error": "mesh error",
        }
        errors = "".join(
            f", {labels[key]} {self.stats[key]:.0e}" for key in labels if key in self.stats
        )
        return (
            f"Solution({len(self.t)} time{'s' * (len(self.t) != 1)}{span}, {self.basis.N:,} "
            f"unknowns, {self.stats['method']} on the {self.stats['path']} path{errors})"
        )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_answer": None}  # it holds the user's functions

    def _states(self, gradient: bool) -> States:
        self._space.components.require_one_field("error")
        if gradient:
            self._quantity.require_wall_values("gradient", self._space)
        return States(self._space, self.t, self.u, gradient)

    def _integrals(self, integral: Integral) -> np.ndarray:
        values = integral.of(self.t, self.u)
        if resolution := self._resolutions[0]:
            resolution.warn_of_integrals(integral, values)
        return values

    def _archive(self) -> Archive:
        kappa = self._kappa.as_read().at(self._space.points) if self._kappa else None
        mobile = None
        with suppress(ValueError):  # only a forward solution that can be solved again has one
            mobile = None if self._quantity.name == MOBILE else Solution._stored(self.mobile())
        return Archive(self._space, self.t, self._stored(), mobile, kappa, self._mesh_errors)

    def _stored(self) -> StoredStates:
        species = list(self) if self._space.components.names else [self]
        known: list[dict[str, np.ndarray]] = [{} for _ in species]
        for (own, each), wall in product(zip(known, species), wall_names(self.basis.mesh)):
            with suppress(TypeError, ValueError):  # not every name and every space has a flux
                own[str(wall)] = each.flux(wall)
        return StoredStates(self._quantity.name, self.u, self._gaps, self.stats, known)

    def _warn_of_old_numbers(self, over: Region) -> None:
        cells, before = np.asarray(over), self._given_cells
        if (
            before < self.basis.nelems
            and cells.ndim == 1
            and cells.dtype.kind in "iu"
            and cells.max(initial=0) < before
        ):
            warn_inaccurate(
                f"over holds numbers of the {self.basis.nelems:,} cells that mesh_tol made, not of "
                f"your {before:,}. To be sure, give a subdomain's name or a test such as "
                "lambda x: x[0] < 0.5."
            )


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read what ``solution.save("u.npz")`` wrote, in this version or an earlier one.

    Returns
    -------
    Solution
        With its mesh, names and weight. It keeps the flux of each named wall, the `mobile` part
        and `outflow` of a density, and the mesh's error if that was known. It cannot compute the
        gradient of a space or solve again.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> fk.solve(fk.Problem(space, alpha=0.5, initial=2), [0, 1]).save("u.npz")
    >>> fk.load_solution("u.npz").integrate().round(6)
    array([2., 2.])
    """
    space, t, states, mobile, values, errors = read_archive(as_path(path))
    kappa = None if values is None else space.field("kappa", values)

    def restored(stored: StoredStates, errors: np.ndarray | None) -> Solution:
        own, rest = with_fluxes(space, stored.fluxes), (kappa, stored.gaps, stored.quantity)
        return Solution(t, stored.u, own, stored.stats, *rest, mesh_errors=errors)

    solution = restored(states, errors)
    vars(solution).update(_mobile=mobile and restored(mobile, None))
    return solution


def solution_from(answer: Answer, job: Job, quantity: str) -> Solution:
    """Return what the user gets for a `job`, whose `answer` may be on a finer mesh."""
    model, space, kappa = job.model, answer.space, job.model.potential
    if model.rate != 1:
        rows = np.broadcast_to(answer.system.kappa, space.whole.dx.shape)
        rows = rows if space.components.is_scalar else rows.reshape(-1, *space.basis.dx.shape)
        kappa = space.field("kappa", rows)
    arguments = kappa, answer.gaps, quantity, model.forward, (job, answer)
    return Solution(answer.times, answer.states, space, answer.stats, *arguments)
