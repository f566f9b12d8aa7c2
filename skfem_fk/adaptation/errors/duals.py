"""Find the cells in which an error is made, which need not be those in which it shows.

The residual is weighted with a dual solution z, as in Becker and Rannacher, "An optimal control
approach to a posteriori error estimation in finite element methods", Acta Numerica 10 (2001). One
steady problem stands in for the dual of the evolution up to t,

    (φ(1/t + κ) M + K)ᵀ z = the reading of the error,

and a cell's share is its stiffness, times the excess modes of u, times those of z. The excess modes
are those above the coarse degree. Only the shares are used, so the stand-in can cost rounds but
cannot falsify an estimate much.
"""

from functools import cached_property

import numpy as np

from ...checks.types import Coefficients, Shift
from ...elements import is_simplex
from ...job import Answer
from ...linalg import LEAST_SHIFT, Solver
from ...spaces.discrete.discontinuous import Discontinuous
from .layers import cell_means
from .measure import ErrorMeasure

_TIMES_PER_DUAL = 30  # the ratio of times that share a dual; see test_times_decades_apart_at_points
_ACCURACY = 1e-6  # the dual solves' accuracy; the small excess modes must stand above their error
_SLOW = 1e-3  # the least shift, as a share of the rate of diffusion across the domain
_STIFFNESS = 8  # ∫ P′² / ∫ P² on (0, 1) is about 8 n³ for Legendre's polynomial of degree n


class Duals:
    """The dual solutions that share out the errors of `coarse` among the cells.

    They lie on the richer space of `reading`, whose species are `parts`. Times of a similar size
    form a window, and share one dual solution.
    """

    def __init__(self, reading: ErrorMeasure, coarse: Answer, parts: list[Discontinuous]) -> None:
        self.reading, self.coarse, self.system = reading, coarse, reading.fine.system
        self.answer, self.modes = reading.fine, reading.modes
        self.space = parts[0] if len(parts) == 1 else reading.fine.space
        self.diffusivity = sum(cell_means(part)[0] for part in parts)
        self.volumes = sum(part.whole.dx.sum(axis=1) for part in parts)
        times = self.answer.times
        last = times[np.isfinite(times)].max(initial=0.0) or 1.0
        with np.errstate(divide="ignore"):
            self.windows = np.ceil(np.log(times / last) / np.log(_TIMES_PER_DUAL))
        self.solutions = {each: self._solve(self.windows == each) for each in set(self.windows)}

    def shares(self, n: int) -> np.ndarray:
        """Return each cell's share in the error of state `n`, (directions, cells)."""
        t, u, z = self.answer.times[n], self.answer.states[n], self.solutions[self.windows[n]]
        stiffness = self.rates(t).mean(axis=0) + self._stiffness if t else 1.0
        return normalised(self.volumes * stiffness * self.modes.excess(u) * self.modes.excess(z))

    def influence(self, n: int) -> np.ndarray:
        """Return how much a load in each cell matters to state `n`, up to a factor."""
        return self.volumes * self.modes.size(self.solutions[self.windows[n]])

    def rates(self, t: float) -> np.ndarray:
        """Return the mean of φ(1/t + κ) in each cell, shaped (species, cells)."""
        shift = np.broadcast_to(self._shift(t), self.space.whole.dx.shape)
        return shift.mean(axis=1).reshape(-1, self.space.basis.nelems)

    def _shift(self, t: float) -> Shift:
        """Return φ(1/t + κ), the mass matrix's factor in the dual problem: a number or a field.

        A negative κ is raised, so that the dual problem is definite.
        """
        kappa = np.asarray(self.system.kappa)
        rates = 1 / t + kappa.real - min(kappa.real.min(), 0) + np.abs(kappa.imag)
        symbols = np.real(self.system.memory.symbol(np.where(rates > 0, rates, 1.0)))
        shift = np.where(rates > 0, symbols, 0.0)
        return shift if shift.ndim else float(shift)

    def _solve(self, is_in_window: np.ndarray) -> Coefficients:
        """Return the z with (φ(1/t + κ) M + K)ᵀ z = the functional that measures the error.

        The error is summed over the times in the mask `is_in_window`, and t is the last of them.
        """
        reading, matrices = self.reading, self.space.matrices
        gap = np.zeros(matrices.size, self.answer.states.dtype)
        for n in np.flatnonzero(is_in_window).tolist():
            gap = gap + reading.gap(reading.fine, self.coarse, n) / (reading.sizes[n] or np.inf)
        load = reading.load(gap / (np.abs(gap).max() or 1.0))
        if (t := self.answer.times[is_in_window].max()) == 0:
            return matrices.quadrature.solve_mass(load)
        solver = Solver(matrices if self.space.is_adjoint else matrices.adjoint())
        return solver.solve(self._shift(t) + self._least_shift, load, _ACCURACY)

    @cached_property
    def _least_shift(self) -> float:
        """A small shift to add, since the solvers need a positive one even at t = ∞."""
        extent = np.ptp(self.space.basis.mesh.p, axis=1).max()
        return float(_SLOW * np.trace(self.diffusivity).min() / extent**2) or LEAST_SHIFT

    @cached_property
    def _stiffness(self) -> np.ndarray:
        """The stiffness per unit mass of the first Legendre polynomial above the coarse degree.

        The shape is (directions, cells).
        """
        basis, order = self.space.basis, self.modes.degree + 1
        centre = basis.mesh.refdom.p.mean(axis=1, keepdims=True)
        slopes = basis.mapping.invDF(centre)[..., 0]  # of the reference coordinates
        diffusion = np.einsum("aic,ijc,ajc->ac", slopes, self.diffusivity, slopes)
        stiffness = _STIFFNESS * order**3 * diffusion
        return stiffness.mean(axis=0)[None] if is_simplex(basis.mesh.refdom) else stiffness


def normalised(parts: np.ndarray) -> np.ndarray:
    """Return shares that add up to 1; equal ones if nothing tells the `parts` apart."""
    return parts / parts.sum() if parts.any() else np.full(parts.shape, 1 / parts.size)
