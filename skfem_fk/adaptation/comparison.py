"""Estimate the mesh's error by solving again at a higher degree, and say where it comes from.

The error has three parts. Each has a measured size, and is shared out among the cells.

1. What the polynomials miss: the distance to the richer solution. That has an error of its own,
   which at a singularity falls only as 1 / degree², so the distance is enlarged by as much.
2. What the quadrature misses of the data: the change when they are mended (see `mending`).
3. Layers that neither degree can see (see `layers`).

An error shows everywhere, but is made in a few cells. These are found by weighting the residual
with a dual solution z, as in Becker and Rannacher, "An optimal control approach to a posteriori
error estimation in finite element methods", Acta Numerica 10 (2001). One steady problem stands in
for the dual of the evolution,

    (φ(1/t + κ) M + K)ᵀ z = the reading of the error,

and a cell's share is its stiffness times the excess modes of u times those of z.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients, Shift
from ..elements import is_simplex
from .layers import Layers
from .mending import Mender, RoughCells
from .modes import Modes
from .stage import Solved, Stage
from .task import Result

_ENLARGEMENT = 1.5  # of the distance where all is smooth; a margin, since 1 would be nearly exact
_SMOOTH = 0.25  # the decay of the modes; at a corner or a kink they fall more slowly
_CHANCE = 0.7  # of the excess modes' size: how wrong two degrees that agree at a point can be
_TIMES_PER_DUAL = 30  # the ratio of the times that share one dual solution
_DUAL_ACCURACY = 1e-6  # its excess modes are small, and must stand above the solver's error
_STIFFNESS = 8  # ∫ P′² / ∫ P² on (0, 1) is about 8 n³ for Legendre's polynomial of degree n
_LARGEST = 1e100  # keeps a relative error finite


@dataclass(frozen=True)
class Blame:
    """The parts of an error, each shared out as (directions, cells)."""

    smooth: np.ndarray  # a higher degree would remove it
    left: np.ndarray  # of that, at the next degree
    rough: np.ndarray  # only smaller cells would
    data: np.ndarray  # (cells,)


class Comparison(Generic[Result]):
    """The `coarse` solution of a `stage` beside a richer one; `errors` has one entry a state."""

    def __init__(self, stage: Stage[Result], coarse: Solved[Result], tol: float) -> None:
        self.stage, self.coarse, self.times = stage, coarse, coarse.answer.times
        end = self.times[np.isfinite(self.times)].max(initial=0.0)
        richer = replace(stage, degree=stage.degree + _step(coarse), is_rival=True)
        mender = Mender(richer.basis, end)
        self.fine, self.mended = richer.solve_anew(tol, mender), coarse
        self.rough_data: list[RoughCells] = mender.rough
        if self.rough_data:
            self.mended = stage.solve_anew(tol, Mender(stage.basis, end))
        self.space, self.answer = self.fine.space, self.fine.answer
        self.modes = Modes(self.space.basis, stage.element)
        self._layers = Layers(self.space, self.answer.forward)
        self._duals: dict[float, Coefficients] = {}

        self._distances = self._distance(coarse, self.fine)
        self._polynomial_errors = self._distance(self.mended, self.fine)
        self._data_errors = self._distance(coarse, self.mended)
        self.errors = np.array([self._error(n) for n in range(len(self.times))])

    @property
    def runs(self) -> list[Solved[Result]]:
        return [self.coarse, self.fine, *([self.mended] if self.rough_data else [])]

    @cached_property
    def is_meaningful(self) -> np.ndarray:
        """No mesh gives a point mass a finite error at t = 0."""
        return (self.times > 0) | ("initial" not in self.stage.task.point_masses)

    @property
    def error(self) -> float:
        return float(self.errors[self.is_meaningful].max(initial=0.0))

    @property
    def time_error(self) -> float:
        return max(run.answer.time_error for run in self.runs)

    def blame(self, n: int) -> Blame:
        """Share out the error of state `n`."""
        made = self._polynomial_errors[n] * self._shares(n) + self._wiggles(n)
        decay = self.modes.decay(self.answer.states[n])
        smooth = made * (decay <= _SMOOTH) * _ENLARGEMENT
        rough = made * (decay > _SMOOTH) * self._rough_enlargement + self._hidden(n)
        data = _normalised(self._data_misfits * self._volumes * self.modes.size(self._dual(n)))
        return Blame(smooth, smooth * decay, rough, self._data_errors[n] * data)

    def cells_of(self, rough: RoughCells) -> np.ndarray:
        return self.space.locator.find(rough.inside)[0]

    def _error(self, n: int) -> float:
        if not self._polynomial_errors[n]:
            return float(self._distances[n] + self._hidden(n).sum())
        blame, polynomial = self.blame(n), self._polynomial_errors[n]
        enlarged = blame.smooth.sum() + blame.rough.sum()
        return float(self._distances[n] + max(enlarged - polynomial, 0))

    @cached_property
    def _rough_enlargement(self) -> float:
        left = ((self.stage.degree + 1) / (self.space.basis.elem.degree + 1)) ** 2
        return max(1 / (1 - left), _ENLARGEMENT)

    # How an error is read

    @cached_property
    def _probe(self) -> sparse.csr_matrix | None:
        if self.answer.probe is not None:
            return sparse.csr_matrix(self.answer.probe)
        points = self.stage.task.points
        return None if points is None else self.space.probe(points)

    def _size(self, u: Coefficients) -> float:
        if self._probe is None:
            return self.space.system.norm(u)
        return float(np.abs(self._probe @ u).max(initial=0.0))

    def _state(self, solved: Solved[Result], n: int) -> Coefficients:
        u = solved.answer.states[n]
        return u if solved is self.fine else self.modes.embedded(u)

    def _distance(self, first: Solved[Result], second: Solved[Result]) -> np.ndarray:
        if first.answer.values is not None and second.answer.values is not None:
            gaps = np.abs(first.answer.values - second.answer.values) / self.answer.scale
            return np.full(len(self.times), gaps.max(initial=0.0))
        each = range(len(self.times))
        gaps = np.array([self._size(self._state(first, n) - self._state(second, n)) for n in each])
        return np.array([self._relative(gap, n) for n, gap in enumerate(gaps)])

    def _relative(self, gap: float, n: int) -> float:
        size = self._sizes[n]
        return min(gap / size, _LARGEST) if size else float(gap > 0)

    @cached_property
    def _sizes(self) -> list[float]:
        return [self._size(u) for u in self.answer.states]

    # Where it is made

    def _shift(self, t: float) -> Shift:
        """Return φ(1/t + κ), with a negative κ raised so that the dual problem is definite."""
        kappa = np.asarray(self.answer.kappa)
        rates = 1 / t + kappa.real - min(kappa.real.min(), 0) + np.abs(kappa.imag)
        safe = np.where(rates > 0, rates, 1.0)
        shift = np.where(rates > 0, np.real(self.stage.task.memory.symbol(safe)), 0.0)
        return shift if shift.ndim else float(shift)

    def _rate(self, t: float) -> np.ndarray:
        return np.broadcast_to(self._shift(t), self.space.basis.dx.shape).mean(axis=1)

    def _dual(self, n: int) -> Coefficients:
        """Return z for the worst of the states whose times are near that of state `n`."""
        if (window := self._windows[n]) not in self._duals:
            worst = int(np.where(self._windows == window, self._distances, -1).argmax())
            gap = self._state(self.fine, worst) - self._state(self.coarse, worst)
            gap = gap / (np.abs(gap).max() or 1.0)
            system = self.space.system
            load = system.mass(gap) if self._probe is None else self._probe.T @ (self._probe @ gap)
            if t := self.times[worst]:
                solver = (system if self.answer.forward else system.adjoint()).solver()
                self._duals[window] = solver.solve(self._shift(t), load.conj(), _DUAL_ACCURACY)
            else:
                self._duals[window] = system.quadrature.solve_mass(load)
        return self._duals[window]

    @cached_property
    def _windows(self) -> np.ndarray:
        last = self.times[np.isfinite(self.times)].max(initial=0.0) or 1.0
        with np.errstate(divide="ignore"):
            return np.ceil(np.log(self.times / last) / np.log(_TIMES_PER_DUAL))

    def _shares(self, n: int) -> np.ndarray:
        stiffness = self._rate(t) + self._stiffness if (t := self.times[n]) else 1.0
        excess = self.modes.excess(self.answer.states[n])
        shares = self._volumes * stiffness * excess * self.modes.excess(self._dual(n))
        return _normalised(shares if shares.any() else np.ones(excess.shape))

    @cached_property
    def _volumes(self) -> np.ndarray:
        return self.space.system.quadrature.dx.sum(axis=1)

    @cached_property
    def _stiffness(self) -> np.ndarray:
        """That of the first excess mode, (directions, cells)."""
        basis, order = self.space.basis, self.stage.degree + 1
        centre = basis.mesh.refdom.p.mean(axis=1, keepdims=True)
        slopes = basis.mapping.invDF(centre)[..., 0]  # of the reference coordinates
        diffusion = np.einsum("aic,ijc,ajc->ac", slopes, self._layers.diffusivity, slopes)
        transport = np.abs(np.einsum("aic,ic->ac", slopes, self._layers.drift))
        stiffness = _STIFFNESS * order**3 * diffusion + 2 * order * transport
        return stiffness.mean(axis=0)[None] if is_simplex(basis.mesh.refdom) else stiffness

    @cached_property
    def _data_misfits(self) -> np.ndarray:
        misfits = np.zeros(self.space.basis.nelems)
        for rough in self.rough_data:
            np.maximum.at(misfits, self.cells_of(rough), rough.misfit)
        return misfits

    def _wiggles(self, n: int) -> np.ndarray | float:
        """Two degrees may agree at a point by chance, so allow for the excess modes around it."""
        if self.stage.task.points is None or self.answer.values is not None:
            return 0.0
        u, cells = self.answer.states[n], self._points[1]
        parts = np.zeros((len(self.modes.levels), self.space.basis.nelems))
        parts[:, cells] = self.modes.excess(u)[:, cells]
        largest = self._relative(parts.sum(axis=0).max() * np.abs(u).max(), n)
        return _CHANCE * largest * _normalised(parts)

    def _hidden(self, n: int) -> np.ndarray:
        """Return the error in hidden layers, shared out as (directions, cells)."""
        t, refdom = self.times[n], self.space.basis.mesh.refdom
        is_read = self._probe is None or self.stage.task.points is not None
        u, size = self.answer.states[n], self._sizes[n] or 1.0
        layers = self._layers.of(u, t, self._rate(t), size) if t and is_read else []
        if not layers:
            return np.zeros((len(self.modes.levels), 1))
        if self._probe is None:
            parts = self._layers.squared_norms(layers)
            total = np.sqrt(parts.sum())
        else:
            parts = self._layers.values_near(layers, *self._points)
            total = parts.max()
        across = np.ones((1, len(parts))) if is_simplex(refdom) else np.abs(refdom.normals).T
        return min(total, _LARGEST) * _normalised(across @ parts)

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        locator = self.space.locator
        cells, X = locator.find_inside(np.asarray(self.stage.task.points))
        return locator.mesh.mapping().F(X[:, :, None], cells)[:, :, 0], cells


def _step(coarse: Solved) -> int:
    """Two degrees where they are cheap: in a symmetric box, one may add nothing."""
    mesh, element = coarse.space.basis.mesh, coarse.space.basis.elem
    return 1 if is_simplex(mesh.refdom) or (mesh.dim() == 3 and element.degree > 1) else 2


def _normalised(parts: np.ndarray) -> np.ndarray:
    return parts / (parts.sum() or 1.0)
