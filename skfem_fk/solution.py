"""The result of a run."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks.arguments import flag, numbers, real_number
from .fields.distances import distances
from .fields.sampling import SampledField
from .geometry.points import Points
from .io.plots import plot_states
from .io.writers.series import Series, named_fields
from .spaces.ldg import LDG
from .spaces.space import Space, discretisation
from .temporal.pointwise import warn_of_point_errors

_PROBE_ENTRIES = 2_000_000  # of the interpolation matrix, at one time


class Solution:
    """States at the times that were asked for.

    Attributes
    ----------
    t
        The times, (n,).
    u
        The coefficient vectors, (n, basis.N).
    basis
        The scikit-fem basis that they belong to.
    stats
        A dict with ``method``, ``path`` (``"tensor"`` or ``"sparse"``), ``steps``, ``solves`` and
        ``factorisations``. With error control it also has ``tol`` and the estimated ``error``.
    """

    def __init__(
        self,
        t: np.ndarray,
        u: np.ndarray,
        space: Space,
        stats: dict[str, Any],
        kappa: SampledField | None = None,
        gaps: np.ndarray | None = None,
    ) -> None:
        self.t, self.u, self.basis, self.stats = t, u, space.basis, stats
        self._space, self._kappa, self._gaps = space, kappa, gaps

    def probe(self, points: ArrayLike) -> np.ndarray:
        """Return the values at `points`, (dim, m), as (n, m).

        Points on the boundary count as inside and periodic axes wrap. On a facet, where a
        discontinuous solution has two values, one of them is returned. Points shaped (dim, ...)
        give (n, ...), so ``lambda x: solution.probe(x)[-1]`` is a field on any other mesh.
        """
        points = numbers("points", points, real=True)
        if points.ndim > 2:
            return self.probe(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])
        locator = discretisation(self._space).locator
        cells, X = locator.find_inside(points)
        values = np.empty((len(self.t), len(cells)), self.u.dtype)
        gaps, scales = np.zeros((2, len(self.t), 1))
        chunk = _PROBE_ENTRIES // self.basis.Nbfun
        for start in range(0, len(cells), chunk):
            part = slice(start, start + chunk)
            matrix = locator.interpolation(cells[part], X[:, part])
            nearby = np.unique(matrix.indices)
            for n, u in enumerate(self.u):
                values[n, part] = matrix @ u
                if self._gaps is not None:
                    gaps[n] = np.abs(matrix @ self._gaps[n]).max(initial=gaps[n, 0])
                    scales[n] = np.abs(u[nearby]).max(initial=scales[n, 0])
        if self._gaps is not None and self.stats["error"] <= self.stats["tol"]:
            warn_of_point_errors(gaps, scales, self.stats["tol"])
        return values

    def error(self, exact: Any) -> np.ndarray:
        """Return the L² distances from ``exact(x, t)``, (n,), by a finer quadrature.

        ``error(0)`` gives the norms of the states.
        """
        return distances(self.basis, self.t, self.u, exact)

    def save(
        self,
        path: str | PathLike[str],
        *,
        kappa: bool = False,
        gradient: bool = False,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the states for ParaView. An earlier series stays whole until this one is.

        Parameters
        ----------
        path
            ``.pvd`` or ``.xdmf`` for a series, or ``.vtu`` for the last state alone.
        kappa, gradient
            Whether to add κ and the LDG gradient.
        fields
            Further fields by name: each a field, ``f(x, t)``, or an array shaped like `u`.
        """
        extras, space = named_fields(fields), self._space
        if flag("kappa", kappa):
            if self._kappa is None:
                raise ValueError("kappa=True needs a solution of a Problem; use fields= instead.")
            extras["kappa"] = self._kappa.for_drawing(Points(self.basis))
        if flag("gradient", gradient) and not isinstance(space, LDG):
            raise ValueError("gradient=True needs an LDG space; pass your own through fields=.")
        series = Series(path, self.basis)
        frames = range(len(self.t))
        with series._all_or_nothing():
            for n in frames[-1:] if series.path.suffix.lower() == ".vtu" else frames:
                frame = {
                    name: field[n] if getattr(field, "shape", ()) == self.u.shape else field
                    for name, field in extras.items()
                }
                if gradient and isinstance(space, LDG):
                    frame["gradient"] = tuple(space.gradient(self.u[n], self.t[n]))
                series.write(self.t[n], self.u[n], frame)

    def plot(
        self,
        t: float | None = None,
        *,
        ax: Any = None,
        kind: str | None = None,
        plane: tuple[int, float] | None = None,
        colorbar: bool = True,
        **style: Any,
    ) -> Any:
        """Draw with matplotlib, and return the axes. Of a complex solution, the real part.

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
        """
        chosen = slice(None)
        if t is not None:
            nearest = int(np.abs(self.t - real_number("t", t)).argmin())
            if not np.isclose(self.t[nearest], t, rtol=1e-6, atol=0):
                raise ValueError(f"t={t} is not a stored time; the nearest is {self.t[nearest]:g}.")
            chosen = slice(nearest, nearest + 1)
        times, states = self.t[chosen], self.u[chosen]
        return plot_states(self.basis, times, states, ax, kind, plane, colorbar, style)

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) > 1 else ""
        span = f" at {self.t[0]:g}" if len(self.t) == 1 else span
        error = f", error {self.stats['error']:.0e}" if "error" in self.stats else ""
        return (
            f"Solution({len(self.t)} time{'s' * (len(self.t) != 1)}{span}, {self.basis.N:,} "
            f"unknowns, {self.stats['method']} on the {self.stats['path']} path{error})"
        )
