"""Pass between coefficients, values at quadrature points and load vectors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_LARGEST_DENSE_TABLE = 20_000  # up to here, one large product beats several small ones


class Quadrature:
    """A basis reduced to arrays.

    Parameters
    ----------
    table
        The shape functions at the points: (functions, points), or (cells, functions, points)
        where they differ from cell to cell.
    dx
        The weights, (cells, points).
    dofs
        The unknown behind each shape function, (cells, functions). `size` stands for a fixed zero.
    size
        The number of unknowns.
    factors
        One table per axis and an order of the points, if `table` is their Kronecker product with
        its columns in that order. It is then applied by sum factorisation.
    """

    def __init__(
        self,
        table: np.ndarray,
        dx: np.ndarray,
        dofs: np.ndarray,
        size: int,
        factors: tuple[list[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.table, self.dx, self.dofs, self.size = table, np.ascontiguousarray(dx), dofs, size
        self.factors = factors if table.size > _LARGEST_DENSE_TABLE else None
        self.cellwise = dofs.size == size and np.array_equal(dofs.ravel(), np.arange(size))

    def sample(self, u: np.ndarray) -> np.ndarray:
        """Return the values of `u`, (cells, points)."""
        local = u.reshape(self.dofs.shape) if self.cellwise else np.append(u, 0)[self.dofs]
        if self.table.ndim == 3:
            return np.einsum("ci,ciq->cq", local, self.table)
        if self.factors:
            tables, order = self.factors
            return _apply(tables, local).take(order, axis=1)
        return local @ self.table

    def load(self, values: np.ndarray) -> np.ndarray:
        """Return the integrals of `values` against every basis function."""
        if self.table.ndim == 3:
            local = np.einsum("cq,ciq->ci", values * self.dx, self.table)
        elif self.factors:
            tables, order = self.factors
            local = _apply([each.T for each in tables], (values * self.dx).take(order.argsort(), 1))
        elif self._affine:
            volumes, rule = self._affine
            local = np.broadcast_to(values, self.dx.shape) @ (self.table * rule).T
            local *= volumes
        else:
            local = (values * self.dx) @ self.table.T
        return local.ravel() if self.cellwise else self._gather @ local.ravel()

    def apply_mass(self, u: np.ndarray) -> np.ndarray:
        return self.mass @ u if self._diagonal is None else self._diagonal * u

    def weigh(self, weight: np.ndarray | complex, u: np.ndarray) -> np.ndarray:
        """Return the load vector of `u` times a number or times values."""
        if isinstance(weight, np.ndarray):
            return self.load(weight * self.sample(u))
        return weight * self.apply_mass(u)

    def project(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients of the L² projection of `values`."""
        return self.solve_mass(self.load(values))

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        if self._diagonal is not None:
            return load / self._diagonal
        if np.iscomplexobj(load):
            return self._inverse_mass(load.real) + 1j * self._inverse_mass(load.imag)
        return self._inverse_mass(load)

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        if self._diagonal is not None:
            return sparse.diags(self._diagonal, format="csr")
        return sparse.csr_matrix((self.entries(1.0), self.pattern), shape=(self.size, self.size))

    @cached_property
    def constant(self) -> np.ndarray:
        """The coefficients of the function 1, without the rounding errors of a projection."""
        projected = self.project(np.ones(self.dx.shape))
        whole = np.round(projected)
        return np.where(np.abs(projected - whole) < 1e-9, whole, projected)

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns that `entries` belong to; repeats add up."""
        rows, columns = np.broadcast_arrays(self.dofs[:, :, None], self.dofs[:, None, :])
        return rows.ravel()[self._free_entries], columns.ravel()[self._free_entries]

    def entries(self, weight: np.ndarray | complex) -> np.ndarray:
        """Return the entries of the mass matrix weighted by a number or by values."""
        return self.blocks(weight).ravel()[self._free_entries]

    def blocks(self, weight: np.ndarray | complex) -> np.ndarray:
        """Return the weighted mass matrix of each cell."""
        return (self.table * (weight * self.dx)[:, None, :]) @ np.swapaxes(self.table, -1, -2)

    def __getstate__(self) -> dict:
        # A factorisation cannot be pickled; the receiver makes its own.
        return {name: value for name, value in vars(self).items() if name != "_inverse_mass"}

    @cached_property
    def _affine(self) -> tuple[np.ndarray, np.ndarray] | None:
        """On affine cells, the weights are a volume (for each function) times one rule."""
        volumes = self.dx.sum(axis=1, keepdims=True)
        rule = self.dx[0] / volumes[0]
        if (np.abs(self.dx - volumes * rule) > 1e-13 * volumes).any():
            return None
        return np.repeat(volumes, self.dofs.shape[1], axis=1), rule

    @cached_property
    def _diagonal(self) -> np.ndarray | None:
        """The mass matrix of orthogonal shape functions on affine cells, else None."""
        if not self.cellwise or self.table.ndim == 3 or not self._affine:
            return None
        volumes, rule = self._affine
        block = (self.table * rule) @ self.table.T
        norms = np.diag(block)
        orthogonal = (np.abs(block - np.diag(norms)) <= 1e-12 * np.outer(norms, norms) ** 0.5).all()
        return (volumes * norms).ravel() if orthogonal else None

    @cached_property
    def _inverse_mass(self) -> Callable[[np.ndarray], np.ndarray]:
        if self.cellwise:
            return block_diagonal(np.linalg.inv(self.blocks(1.0))).dot
        return splu(self.mass.tocsc(), permc_spec="MMD_AT_PLUS_A").solve

    @cached_property
    def _free_entries(self) -> np.ndarray | slice:
        free = self.dofs < self.size
        return slice(None) if free.all() else (free[:, :, None] & free[:, None, :]).ravel()

    @cached_property
    def _gather(self) -> sparse.csr_matrix:
        count = self.dofs.size
        entries = (np.ones(count), (self.dofs.ravel(), np.arange(count)))
        return sparse.csr_matrix(entries, shape=(self.size + 1, count))[:-1]


def block_diagonal(blocks: np.ndarray) -> sparse.bsr_matrix:
    """Return the matrix with `blocks`, (count, n, n), on its diagonal."""
    return sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


def _apply(factors: list[np.ndarray], local: np.ndarray) -> np.ndarray:
    """Multiply each row of `local` by the Kronecker product of `factors`."""
    cells, done = len(local), factors[-1].shape[1]
    local = local.reshape(-1, len(factors[-1])) @ factors[-1]
    for factor in factors[-2::-1]:
        local = factor.T @ local.reshape(-1, len(factor), done)
        done *= factor.shape[1]
    return local.reshape(cells, -1)
