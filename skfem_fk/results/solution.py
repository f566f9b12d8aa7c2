"""`Solution`, the public result of a run. It checks arguments, and `Readings` does the work."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation import mesh_errors
from ..checks import ranks
from ..checks.arguments import flag, numbers
from ..checks.threads import own_threads
from ..checks.types import Field, Name, PerAxis, Region
from ..fields.components import Components
from ..fields.expression import Expression
from ..io.files import as_path
from ..io.plots import plot_states
from ..io.writers.series import named_fields
from ..job import Answer, Job, mobile_part
from ..linalg import real_if_possible
from ..spaces.discrete.discretisation import Discretisation
from ..spaces.space import Space, discretisation
from ..spaces.stated.boundaries import require_one_wall
from .pictures import chosen_states, save_frames
from .quantity import MOBILE, Quantity
from .readings import Readings
from .sensitivity.call import sensitivities
from .sensitivity.request import require_supported
from .storage import restore, store

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution:
    """The result of a solve: the coefficient vectors (states) at the times that were asked for.

    ``solution[name]`` is one of several species, and ``solution[0]`` the first component on a
    vector or composite basis. `save` writes all components, and the other readings need one
    field, which may be a vector.

    Attributes
    ----------
    t
        The times, (n,). For a `response`, the angular frequencies.
    u
        The coefficient vectors, (n, basis.N). With `comm`, they cover this rank's basis only.
    basis
        The scikit-fem basis that they belong to.
    stats
        A dict with ``method``, ``path`` (``"tensor"``, ``"sparse"``, ``"dense"`` or
        ``"distributed"``), ``unknowns``, ``steps``, ``solves`` and ``factorisations``. With error
        control it also has ``tol`` and the estimated ``error`` in time. With `mesh_tol` it has
        ``mesh_tol``, ``mesh_error`` and ``rounds``, and counts the work of all rounds. With `comm`
        it has PETSc's ``iterations``.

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
        discrete = space if isinstance(space, Discretisation) else discretisation(space)
        self.stats = {**stats, "unknowns": discrete.unknown_count}
        self._comm = discrete.comm
        discrete = discrete.adjoint() if forward and not discrete.is_adjoint else discrete
        self._facts = Readings(discrete, t, u, self.stats, Quantity(quantity), kappa, gaps)
        self._answer, self._mesh_errors = None, mesh_errors
        self._mobile: Solution | None = None
        self._whole: tuple[Solution, Name] | None = None  # a component's parent, and its key
        if origin:
            self._facts = self._facts.of_run(*origin)
            self._answer, self._mesh_errors = origin[1], origin[1].mesh_errors

    def __getitem__(self, component: Name) -> "Solution":
        return _with_readings(self._readings.component(component), _whole=(self, component))

    def __iter__(self) -> Iterator["Solution"]:
        return (self[key] for key in self._components.keys or [0])

    @ranks.collective
    def probe(self, points: ArrayLike) -> np.ndarray:
        """Evaluate the solution at `points`, shaped (dim, m), for each of its n times.

        Points on the boundary count as inside and periodic axes wrap. On a facet, where a
        discontinuous solution has two values, one of them is returned. Points shaped (dim, ...)
        give (n, ...), so ``lambda x: solution.probe(x)[-1]`` is a field on any other mesh. On a
        surface or a network, the nearest place on the mesh is read.

        Returns
        -------
        numpy.ndarray
            Shaped (n, m): a row for each time, and a column for each point. A vector field has an
            axis of its components between the two.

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
        self._components.require_one_field("probe")
        points = numbers("points", points, real=True)
        if points.ndim <= 2:
            return self._readings.probe(points)
        values = self._readings.probe(points.reshape(len(points), -1))
        return values.reshape(*values.shape[:-1], *points.shape[1:])

    @ranks.collective
    def error(self, exact: "Field | Solution", gradient: "PerAxis | None" = None) -> np.ndarray:
        """Return the L² or H¹ distance from `exact` at each time, by a finer quadrature.

        Parameters
        ----------
        exact
            ``exact(x, t)``, or another solution at the same times, on any mesh that covers this
            one. ``error(0)`` gives the norms of the states. For a vector field, the function
            returns one entry for each component.
        gradient
            ``g(x, t)`` with one entry per axis, or True to use the other solution's gradient. The
            errors of u and of the space's own gradient are then taken together.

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
        other = exact._readings if isinstance(exact, Solution) else exact  # noqa: SLF001
        return self._readings.distances(other, None if gradient is False else gradient)

    @ranks.collective
    def integrate(self, field: Field = 1, over: Region = None) -> np.ndarray:
        """Integrate `field` times the solution at each time, in the space's measure w dx.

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
            One value for each time; for a vector field, one for each component too.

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
        self._components.require_one_field("integrate")
        return self._readings.integrals(field, over)

    @ranks.collective
    def average(self, over: Region = None) -> np.ndarray:
        """Take the mean of the solution `over` a region, which is given as for `integrate`.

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
        self._components.require_one_field("average")
        return self._readings.integrals(1, over, is_mean=True)

    @ranks.collective
    def flux(self, wall: Name, out_of: Region = None) -> np.ndarray:
        """Compute the flux −∫ w D∇u·n through a named `wall`, from the scheme's flux or residual.

        Here w is the space's weight, D the diffusivity and n the outward normal.

        The flux includes what a form of `with_form` or of a `load` takes or gives on that wall. So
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
        if self._components.names:
            self._components.require_one_field("flux")
        return self._readings.flux(require_one_wall(wall), out_of)

    @ranks.collective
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

    @ranks.collective
    def mobile(self) -> "Solution":
        """Find the mobile part m of a forward density g, on which diffusion, drift and walls act.

        In the Laplace domain ĝ = (φ / s) m̂, where φ is the memory's symbol and s = z + κ.

        m equals g at α = 1, and is the free part under `MultiRate`. With a memory, the first call
        solves again on the same mesh, with the same method and tolerance.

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
        if self._facts.quantity.name == MOBILE:
            return self
        if self._whole:
            return self._whole[0].mobile()[self._whole[1]]
        if self._mobile is None:
            if not self._facts.space.is_adjoint or self._answer is None:
                raise ValueError(
                    "mobile and outflow need the solution of a Problem with forward=True; "
                    "otherwise use flux. They solve it again, so call mobile() before you pickle "
                    "or copy a solution. A file that release 0.3.0 saved does not hold them."
                )
            with own_threads():
                self._mobile = solution_from(mobile_part(self._answer), self._answer.job, MOBILE)
        return self._mobile

    def sensitivity(
        self,
        to: str | Sequence[str],
        *,
        points: ArrayLike | None = None,
        over: Region = None,
        wall: Name | None = None,
        weights: ArrayLike | None = None,
    ) -> Any:
        """Differentiate a value, integral or flux with respect to a coefficient on each cell.

        The reading that is differentiated is ``probe(points)``; or ``flux(wall)``, which for a
        density is ``outflow(wall)``; or else ``integrate(over=over)``. The derivative is with
        respect to a number that is added to the coefficient on one cell of `basis`, so its sum
        over a region is the derivative with respect to that region's value. It needs a linear
        problem on `LDG`, `Continuous` or `Species`.

        Parameters
        ----------
        to
            ``"diffusivity"``, ``"kappa"``, ``"alpha"``, ``"initial"``, ``"source"``, ``"drift"``,
            ``"robin"``, ``"membrane"`` or ``"exchange"``; or a list of them, which share the
            work. ``"other.kappa"`` is the κ of the species ``other``.
        points, over, wall
            The reading; at most one of them.
        weights
            Shaped like the reading. The result is then the weighted sum over it, at a cost that
            hardly grows with the readings. With residuals, it is the gradient of half the misfit.

        Returns
        -------
        numpy.ndarray or dict
            The reading's axes, unless there are `weights`, and then an axis of cells. Before the
            cells, ``"drift"`` has the direction and ``"exchange"`` the entry (i, j). ``"robin"``
            and ``"membrane"`` have the mesh's facets in their place. A list gives a dict by name.

        Warns
        -----
        AccuracyWarning
            If the error exceeds 100 times `tol`, relative to the largest entries.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(4))
        >>> solution = fk.solve(fk.Problem(fk.LDG(basis, dirichlet=0), alpha=0.7, initial=1), 0.1)
        >>> by_cell = solution.sensitivity("alpha", points=[0.5])
        >>> by_cell.shape, by_cell.sum(axis=-1).round(5)
        ((1, 1, 8), array([[0.3714]]))
        """
        self._facts.space.require_serial("sensitivity", "Take differences of two solutions")
        whole, key = self._whole or (self, None)
        answer = require_supported(whole._answer, self._facts.quantity.name)  # noqa: SLF001
        self._components.require_one_field("sensitivity")
        number = 0 if key is None else answer.space.components.number(key)
        self._readings.warn_of_stale_cell_numbers(over)
        with own_threads():
            found = sensitivities(answer, number, to, points, over, wall, weights)
        return found[to] if isinstance(to, str) else found

    def mesh_error(self) -> np.ndarray:
        """Estimate the error that the mesh, the degree and the quadrature cause.

        The first call solves again at a higher degree, which takes several times as long as the
        solution did; after `mesh_tol` the errors are known already. An `Operator` has no such
        estimate, and several species have one error together.

        On a surface or a network, and for `Levy`, it solves again with every cell halved. The flat
        facets stay as they are, so the estimate leaves out their error: how far they are from the
        curved surface or line that they stand for.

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
        self._facts.space.require_serial("mesh_error", "Compare the readings on two meshes")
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

    @ranks.collective
    def save(
        self,
        path: str | PathLike[str],
        *,
        kappa: bool = False,
        gradient: bool = False,
        fields: Mapping[str, Field] | None = None,
    ) -> None:
        """Write the solution to a file, for ParaView or for `load_solution`.

        An existing file is replaced only once the new one is complete.

        Parameters
        ----------
        path
            ``.pvd`` or ``.xdmf`` for a series, or ``.vtu`` for the last state alone. ``.npz``
            keeps the solution itself, for `load_solution`, and takes no other argument. For a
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
        path, extras = as_path(path), named_fields(fields)
        kappa, gradient = flag("kappa", kappa), flag("gradient", gradient)
        if path.suffix.lower() != ".pvd":
            self._facts.space.require_serial(f"A path in {path.suffix!r}", "Give one in '.pvd'")
        if path.suffix.lower() != ".npz":
            return save_frames(path, self._readings, dict(extras), kappa, gradient)
        if kappa or gradient or extras:
            raise ValueError("kappa, gradient and fields are for ParaView, not for .npz.")
        mobile = None
        with suppress(ValueError):  # only a forward solution that can be solved again has one
            mobile = None if self.mobile() is self else self.mobile()._readings  # noqa: SLF001
        store(path, self._readings, mobile, self._mesh_errors)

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
        """Draw the solution with matplotlib; if it is complex, draw its real part.

        Parameters
        ----------
        t
            One of the stored times. The default is the last one, or in 1-D all of them.
        ax
            The axes to draw on; by default, a new figure is made. A surface or a network in 3-D
            needs axes with ``projection="3d"``.
        kind
            In 1-D, ``"curves"`` or ``"xt"``. The default is curves for up to ten times.
        plane
            In 3-D, the axis and coordinate of the slice. The default is the middle in z.
        colorbar
            Whether to add a colour bar to a picture.
        **style
            Passed on to matplotlib, such as ``cmap`` or ``vmin``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(2)), dirichlet=0)
        >>> ax = fk.solve(fk.Problem(space, alpha=0.5, initial=1), 1).plot(cmap="magma")
        >>> ax.figure.savefig("u.png")
        """
        self._facts.space.require_serial("plot", "Draw what probe returns, or save for ParaView")
        self._components.require_scalar("plot")
        times, states = chosen_states(self._readings, t)
        label = self._facts.quantity.name
        if label == "u" and self._whole and isinstance(self._whole[1], str):
            label = self._whole[1]
        return plot_states(self.basis, times, states, label, ax, kind, plane, colorbar, style)

    def __repr__(self) -> str:
        span = ""  # a run may be interrupted before its first time
        if len(self.t) > 1:
            span = f" from {self.t[0]:g} to {self.t[-1]:g}"
        elif len(self.t) == 1:
            span = f" at {self.t[0]:g}"
        is_response = self.stats["method"] == "Response"
        nouns = ("frequency", "frequencies") if is_response else ("time", "times")
        labels = {
            "error": "error" if is_response or np.isinf(self.t).all() else "time error",
            "mesh_error": "mesh error",
        }
        errors = "".join(
            f", {labels[key]} {self.stats[key]:.0e}" for key in labels if key in self.stats
        )
        return (
            f"Solution({len(self.t)} {nouns[len(self.t) != 1]}{span}, {self.stats['unknowns']:,} "
            f"unknowns, {self.stats['method']} on the {self.stats['path']} path{errors})"
        )

    def __getstate__(self) -> dict[str, object]:
        self._facts.space.require_serial("A pickled or copied solution", "Keep its u, or save it")
        return {**vars(self), "_answer": None}  # the answer holds the user's functions

    @property
    def _readings(self) -> Readings:
        """The `Readings` of this solution, with its present `t` and `u`."""
        return replace(self._facts, t=self.t, u=self.u)  # a user may have replaced these

    @property
    def _components(self) -> Components:
        return self._facts.space.components


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read the solution that ``solution.save("u.npz")`` wrote, in this or an earlier version.

    Returns
    -------
    Solution
        The solution, with its mesh, names and weight. It keeps the flux of each named wall, the
        `mobile` part and `outflow` of a density, and the mesh's error if that was known. It cannot
        compute the gradient of a space or solve again.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> fk.solve(fk.Problem(space, alpha=0.5, initial=2), [0, 1]).save("u.npz")
    >>> fk.load_solution("u.npz").integrate().round(6)
    array([2., 2.])
    """
    readings, mobile, errors = restore(as_path(path))
    part = _with_readings(mobile) if mobile else None
    return _with_readings(readings, _mobile=part, _mesh_errors=errors)


def solution_from(answer: Answer, job: Job, quantity: str) -> Solution:
    """Return the `Solution` for a user's `job`, whose `answer` may be on a finer mesh.

    `quantity` names what the states stand for, such as "u" or "survival".
    """
    model, space = job.model, answer.space
    kappa: Expression | None = model.potential
    if answer.system.evolution.kappa:
        kappa = None
    elif model.rate != 1 or model.kappas:
        rows = real_if_possible(model.rate * answer.system.potential)
        rows = rows if space.components.is_scalar else rows.reshape(-1, *space.basis.dx.shape)
        kappa = space.field("kappa", rows)
    arguments = kappa, answer.gaps, quantity, space.is_adjoint, (job, answer)
    return Solution(answer.labels, answer.states, space, answer.stats, *arguments)


def _with_readings(readings: Readings, **private: object) -> Solution:
    """Return a `Solution` that wraps `readings`, with the `private` attributes set on it."""
    solution = Solution(readings.t, readings.u, readings.space, readings.stats)
    vars(solution).update(private, _facts=readings)
    return solution
