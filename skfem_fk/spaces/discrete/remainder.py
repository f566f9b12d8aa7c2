"""Provide the terms that depend on u, or that make L depend on t, to the time-stepping methods.

The classes here implement `Remainder`, whose docstrings describe their public methods.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load
from ...core.nonlinear import DIFFERENCE, Places, Remainder, increments
from ...core.run import widened
from ...fields.state import LocalState
from ...linalg import Differences
from ..stated.loads import Forms, Vector
from .discretisation import Discretisation
from .generated import Generated

_STAGES = 10  # the number of times t whose K(t) is cached, since Newton's method revisits them
_CHANGED = 0.25  # the relative change in D⁻¹ b above which the stability is checked again


def remainder(space: Discretisation, load: Vector | Forms | None) -> Remainder | None:
    """Return the terms of a `space` that depend on u or t, and of a `load` that depends on u.

    The result is None if there are no such terms.
    """
    forms = load.on(space.basis) if isinstance(load, Forms) and load.takes_state else None
    if not space.varying and not forms:
        return None
    return _AdjointTerms(space) if space.is_adjoint else _CellTerms(space, forms)


class _CellTerms:
    """A `Remainder` that is evaluated cell by cell, from the coefficients of all species there.

    Its Jacobian is found by finite differences.
    """

    def __init__(self, space: Discretisation, forms: Forms | None) -> None:
        self.space, self.forms, self.size = space, forms, space.matrices.size
        self.name = " and ".join([field.name for field in space.varying] + ["load"] * bool(forms))
        self.stiffness = space.restrict_matrix(space.fixed_stiffness)
        self.dofs = space.numbering[space.basis.element_dofs.T]
        self.names = space.components.names
        width = self.dofs.shape[1] // len(space.parts)
        self.parts = [
            (part, slice(number * width, (number + 1) * width), _Stability(part))
            for number, part in enumerate(space.parts)
            if isinstance(part, Generated) and part.varying
        ]

    def load(self, u: Coefficients, t: float) -> Load:
        local, dofs = self._in_cells(self._local(u), t).ravel(), self.dofs.ravel()
        load = np.bincount(dofs, local.real, self.size + 1)
        if np.iscomplexobj(local):
            load = load + 1j * np.bincount(dofs, local.imag, self.size + 1)
        return load[:-1]

    signal = load

    @property
    def places(self) -> Places:
        rows, columns = self.dofs[self._differences.rows], self.dofs[self._differences.columns]
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
        return rows.ravel(), columns.ravel()

    @property
    def evaluations(self) -> int:
        return 1 + (self._differences.colours.max() + 1) * self.dofs.shape[1]

    def jacobian(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray:
        local = self._local(u)
        steps = increments(local, self._local(sizes), None if way is None else self._local(way))
        return self._differences.blocks(lambda v: self._in_cells(v, t), local, steps).ravel()

    def cell_slopes(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray | None:
        if not self.forms or self.space.components.rows != len(sizes):
            return None
        local, (ones, volumes) = self._local(u), self._ones
        means = (ones * local).sum(axis=2) / np.maximum(ones.sum(axis=2), 1)
        moving = None if way is None else (ones * self._local(way)).sum(axis=2)
        steps = increments(means, sizes[:, None], moving)
        value = self.forms.in_cells(local, t)
        rises = [self.forms.in_cells(local + each, t) - value for each in ones * steps[:, :, None]]
        slopes = np.einsum("aci,bci->abc", ones, rises) / steps / volumes[:, None]
        return np.where(np.isfinite(slopes), slopes, 0)[..., None]

    @cached_property
    def _ones(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the function 1 in each component and cell, and the volumes there."""
        space, dofs = self.space, self.space.basis.element_dofs.T
        rows = space.components.rows
        labels = 0 * dofs if space.labels is None else space.labels[dofs]
        ones = np.equal.outer(range(rows), labels) * space.whole.constant[dofs]
        return ones, space.whole.dx.sum(axis=1).reshape(rows, -1)

    def check(self, u: Coefficients, t: float) -> None:
        for part, own, _ in self.parts:
            part.check(self._state(self._local(u), own), t)

    def watch(self, u: Coefficients, t: float) -> None:
        for _, own, stability in self.parts:
            stability.watch(self._state(self._local(u), own), t)

    @cached_property
    def _differences(self) -> Differences:
        return Differences(sum(part.neighbours() for part in self.space.parts))

    def _local(self, u: Coefficients) -> np.ndarray:
        """Return the coefficients in each cell, (cells, functions), from the unknowns `u`."""
        return np.concatenate([u, [0]])[self.dofs]

    def _state(self, local: np.ndarray, own: slice) -> LocalState:
        """Return the state of the species that has the columns `own` of `local`."""
        return LocalState(local[:, own], local, self.names)

    def _in_cells(self, local: np.ndarray, t: float) -> np.ndarray:
        """Return each cell's load from its coefficients `local`; both are (cells, functions)."""
        loads = self.forms.in_cells(local, t) if self.forms else np.zeros(local.shape)
        for part, own, _ in self.parts:
            loads = widened(loads, action := part.action(self._state(local, own), t))
            loads[:, own] += action
        return loads


class _AdjointTerms(_CellTerms):
    """The `Remainder` of a density, which is linear: −K(t)ᵀ u plus the load of the wall data.

    K(t) is the whole stiffness matrix, so no fixed part is left in `stiffness`.
    """

    def __init__(self, space: Discretisation) -> None:
        super().__init__(space, None)
        self.fixed, self.stiffness = self.stiffness.tocoo(), 0 * self.stiffness
        self.at = lru_cache(_STAGES)(self._at)

    def load(self, u: Coefficients, t: float) -> Load:
        matrix, of_data = self.at(t)
        return of_data - matrix @ u

    @property
    def places(self) -> Places:
        rows, columns = super().places
        return np.append(columns, self.fixed.col), np.append(rows, self.fixed.row)

    def jacobian(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray:
        # The terms are linear, so a step as large as the data is exact to rounding. That keeps
        # the mass conserved.
        varying = super().jacobian(np.zeros(len(u)), t, sizes / DIFFERENCE, None)
        return np.append(varying, -self.fixed.data)

    def _at(self, t: float) -> tuple[sparse.spmatrix, Load]:
        """Return K(t)ᵀ, and the load of the wall data at `t`."""
        space = self.space
        frozen = space.frozen(np.zeros(space.basis.N), t)
        return space.restrict_matrix(frozen.stiffness).T, self.signal(np.zeros(self.size), t)


class _Stability:
    """Checks during a run that a varying drift or diffusivity leaves the scheme stable.

    `searched` is D⁻¹ b at the last check.
    """

    def __init__(self, space: Generated) -> None:
        self.space, self.is_stable, self.searched = space, True, np.zeros(1)

    def watch(self, u: LocalState, t: float) -> None:
        """Warn once if the drift makes the scheme unstable."""
        if not self.space.fields_vary or not self.is_stable or not self.space.may_drift:
            return
        medium = self.space.medium_at(u, t)
        if not medium.drift.any():
            return
        ratio = np.einsum("ij...,j...->i...", medium.resistivity, medium.drift)
        if np.abs(ratio - self.searched).max() > _CHANGED * np.abs(self.searched).max():
            self.searched, self.is_stable = ratio, self.space.is_stable(medium)
