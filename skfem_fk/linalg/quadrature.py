"""Convert between coefficients, values at quadrature points and load vectors.

The mass matrix M, with or without a weight, is assembled, applied and inverted here too.
"""

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..checks import ranks
from ..checks.machine import CHUNK, ROUNDING
from ..checks.threads import each, own_threads, slices
from ..checks.types import Coefficients, Load, Shift, Values
from .columns import Linear, product
from .direct.factorisation import factorised

_LARGEST_DENSE_TABLE = 20_000  # table entries up to which one product beats sum factorisation
_MOST_ENTRIES = 10_000_000  # matrix entries assembled at a time, each with its row and column
_NEARLY_WHOLE = 1e-9  # a coefficient of the function 1 this close to an integer is rounded to it
_LARGEST_FACTORISED_MASS = 3000  # unknowns up to which factorising M is faster than iterating
# Conjugate gradient steps on M; a nodal basis of low degree needs about forty.
_MOST_ITERATIONS = 150


class Quadrature:
    """A finite element basis reduced to arrays: shape functions, weights and unknowns' numbers.

    Parameters
    ----------
    table
        The shape functions at the points: (functions, points), or (cells, functions, points)
        where they differ from cell to cell.
    dx
        The weights, (cells, points).
    dofs
        The unknown of each shape function, (cells, functions). The number `size` stands for a
        coefficient that is fixed at zero.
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
        # Whether each cell has its own unknowns, numbered cell by cell, as in a DG basis.
        self.cellwise = dofs.size == size and np.array_equal(dofs.ravel(), np.arange(size))

    @classmethod
    def stacked(cls, parts: "list[Quadrature]") -> "Quadrature":
        """Return one quadrature for several components, each on its own copy of the cells.

        The `parts` have the same basis, but each keeps its own weights.
        """
        first, count = parts[0], len(parts)
        table = first.table if first.table.ndim == 2 else np.tile(first.table, (count, 1, 1))
        dofs = np.vstack([first.dofs + number * first.size for number in range(count)])
        return cls(table, np.vstack([p.dx for p in parts]), dofs, count * first.size, first.factors)

    def renumbered(self, numbers: np.ndarray, size: int) -> "Quadrature":
        """Return a quadrature with `size` unknowns, in which unknown i becomes ``numbers[i]``.

        Several unknowns may share a number. The number `size` fixes an unknown at zero.
        """
        return Quadrature(self.table, self.dx, np.append(numbers, size)[self.dofs], size)

    def of_free(self, free: np.ndarray) -> "Quadrature":
        """Return the quadrature of the `free` unknowns, in that order; the others are zero."""
        numbers = np.full(self.size, len(free))
        numbers[free] = np.arange(len(free))
        return self.renumbered(numbers, len(free))

    def broken(self) -> "Quadrature":
        """Return the quadrature of the discontinuous space, where no cells share an unknown."""
        dofs = np.arange(self.dofs.size).reshape(self.dofs.shape)
        return self if self.cellwise else Quadrature(self.table, self.dx, dofs, dofs.size)

    def sample(self, u: Coefficients) -> Values:
        """Return the values of `u` at the points, (..., cells, points). Leading axes are kept."""
        if not self.cellwise:
            u = np.concatenate([u, np.zeros((*u.shape[:-1], 1))], axis=-1)[..., self.dofs.ravel()]
        leading = u.shape[:-1]
        if self.table.ndim == 3:
            return np.einsum("...ci,ciq->...cq", u.reshape(*leading, *self.dofs.shape), self.table)
        local = u.reshape(-1, self.dofs.shape[1])
        if self.factors:
            tables, order = self.factors
            values = _kronecker_multiply(tables, local).take(order, axis=1)
        else:
            values = local @ self.table
        return values.reshape(*leading, *self.dx.shape)

    def sample_cells(self, local: np.ndarray) -> Values:
        """Return the values at the points, from `local` coefficients (cells, functions)."""
        if self.table.ndim == 2 and not self.factors:
            return local @ self.table
        return self.broken().sample(local.ravel())

    def load(self, values: Values) -> Load:
        """Return the integrals of `values` against every basis function. Leading axes are kept."""
        leading, points = np.shape(values)[:-2], self.dx.shape[1]
        if self.table.ndim == 3:
            local = np.einsum("...cq,ciq->...ci", values * self.dx, self.table)
        elif self.factors:
            tables, order = self.factors
            weighted = (values * self.dx).reshape(-1, points).take(order.argsort(), axis=1)
            local = _kronecker_multiply([each.T for each in tables], weighted)
        elif self._affine:
            volumes, rule = self._affine
            rows = np.broadcast_to(values, (*leading, *self.dx.shape)).reshape(-1, points)
            local = (rows @ (self.table * rule).T).reshape(*leading, *volumes.shape)
            local *= volumes
        else:
            local = (values * self.dx).reshape(-1, points) @ self.table.T
        local = local.reshape(*leading, -1)
        return local if self.cellwise else product(self._gather, local.T).T

    def apply_mass(self, u: Coefficients) -> Load:
        """Return M u, for a vector or for columns."""
        if self._diagonal is None:
            return product(self.mass, u)
        return (self._diagonal if u.ndim == 1 else self._diagonal[:, None]) * u

    def weigh(self, weight: Shift, u: Coefficients) -> Load:
        """Return the mass matrix weighted by `weight`, times `u`, a vector or columns."""
        if isinstance(weight, np.ndarray):
            return self.load(weight * self.sample(u.T)).T
        return weight * self.apply_mass(u)

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """Return the matrix of the L² inner products of the `columns`."""
        return ranks.total(columns.conj().T @ self.apply_mass(columns))

    def norms(self, columns: np.ndarray) -> np.ndarray:
        """Return the L² norm of each of the `columns`."""
        return np.sqrt(np.abs(self.gram(columns).diagonal()))

    def mean(self, weight: Shift) -> complex:
        """Return the mean of `weight` over the whole mesh."""
        if isinstance(weight, np.ndarray):
            return ranks.total(np.vdot(self.dx, weight)) / self.volume()
        return weight

    def volume(self) -> float:
        """Return the integral of 1 over the whole mesh."""
        return ranks.total(self.dx.sum())

    def project(self, values: Values) -> Coefficients:
        """Return the coefficients of the L² projection of `values`."""
        return self.solve_mass(self.load(values))

    def solve_mass(self, load: Load) -> Coefficients:
        """Return M⁻¹ `load`."""
        if self._diagonal is not None:
            return load / self._diagonal
        if not self.cellwise and self.size > _LARGEST_FACTORISED_MASS:
            u = None if "_inverse_mass" in vars(self) else self._iterate_on_mass(load)
            if u is not None:
                return u
        return self._inverse_mass(load)

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix M."""
        if self._diagonal is not None:
            return sparse.diags(self._diagonal, format="csr")
        return self.assembled(self.blocks(1.0))

    def weighted_mass(self, weight: Shift) -> sparse.spmatrix:
        """Return the mass matrix with a weight, in blocks if the cells share no unknowns."""
        if self.cellwise:
            return block_diagonal(self.blocks(weight))
        if not isinstance(weight, np.ndarray):
            return weight * self.mass
        return self.assembled(self.blocks(weight))

    def assembled(self, blocks: np.ndarray) -> sparse.csr_matrix:
        """Return the global matrix from a matrix for each cell, (cells, functions, functions)."""
        count = self.dofs.shape[1]

        def part(cells: slice) -> sparse.csr_matrix:
            dofs = self.dofs[chosen := self.nearby[cells]].astype(np.int32)
            places = np.repeat(dofs, count, axis=1).ravel(), np.tile(dofs, count).ravel()
            matrix = sparse.csr_matrix((blocks[chosen].ravel(), places), (self.size + 1,) * 2)
            if (dofs == self.size).any():
                return matrix[:-1, :-1]
            entries = matrix.data, matrix.indices, matrix.indptr[: self.size + 1]
            return sparse.csr_matrix(entries, (self.size,) * 2)

        most = np.clip(blocks.size // 2 + count**2, CHUNK, _MOST_ENTRIES)
        with own_threads():
            parts = each(part, slices(len(blocks), most // count**2))
        return sum(parts[1:], parts[0])

    @cached_property
    def nearby(self) -> np.ndarray:
        """The cell numbers, sorted by each cell's lowest unknown, which suits the CPU cache."""
        return np.argsort(self.dofs.min(axis=1), kind="stable")

    @property
    def links(self) -> sparse.csr_matrix:
        """A sparse graph that joins each cell's lowest unknown to the cell's other unknowns."""
        free = self.dofs < self.size
        first = np.broadcast_to(self.dofs.min(axis=1, keepdims=True), self.dofs.shape)
        entries = np.ones(np.count_nonzero(free)), (first[free], self.dofs[free])
        return sparse.csr_matrix(entries, shape=(self.size, self.size))

    @cached_property
    def constant(self) -> np.ndarray:
        """The coefficients of the function 1.

        They are exact if the shape functions add up to 1. Otherwise they come from the L²
        projection, with each nearly whole coefficient rounded to a whole number.
        """
        if np.abs(self.table.sum(axis=-2) - 1).max() < ROUNDING:  # as for Lagrange elements
            return 1.0 * np.isin(np.arange(self.size), self.dofs)
        projected = self.project(np.ones(self.dx.shape))
        whole = np.round(projected)
        return np.where(np.abs(projected - whole) < _NEARLY_WHOLE, whole, projected)

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each value from `entries`; values at one place add up."""
        rows, columns = np.broadcast_arrays(self.dofs[:, :, None], self.dofs[:, None, :])
        return rows.ravel()[self._free_entries], columns.ravel()[self._free_entries]

    def entries(self, weight: Shift) -> np.ndarray:
        """Return the entries of the mass matrix weighted by `weight`, in the order of `pattern`."""
        if isinstance(weight, np.ndarray):
            return self.blocks(weight).ravel()[self._free_entries]
        return weight * self._unit_entries

    def blocks(self, weight: Shift) -> np.ndarray:
        """Return the weighted mass matrix of each cell, (cells, functions, functions)."""
        if self.table.ndim == 2 and self.table.size * len(self.table) <= CHUNK:
            blocks = product(self._products.T, (weight * self.dx).T).T
            return blocks.reshape(-1, len(self.table), len(self.table))
        return (self.table * (weight * self.dx)[:, None, :]) @ np.swapaxes(self.table, -1, -2)

    def coupled_places(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column indices of the `coupled_entries` for `rows` components.

        Coefficients that are fixed at zero are included, with the index `size`.
        """
        dofs = self.dofs.reshape(rows, -1, self.dofs.shape[1])
        first, second = np.broadcast_arrays(dofs[:, None, :, :, None], dofs[None, :, :, None, :])
        return first.ravel(), second.ravel()

    def coupled_entries(self, weights: np.ndarray) -> np.ndarray:
        """Return the entries of the weighted mass matrices between all pairs of components.

        Each component has its own copy of the cells, as from `stacked`. `weights` has the shape
        (components, components, cells of one copy, points). The result is flat, in the order of
        `coupled_places`.
        """
        rows, points = len(weights), self.dx.shape[1]
        weighted = weights * self.dx.reshape(rows, 1, -1, points)
        if self.table.ndim == 2 and self.table.size * len(self.table) <= CHUNK:
            return (weighted.reshape(-1, points) @ self._products).ravel()
        tables = self.table.reshape(rows if self.table.ndim == 3 else 1, -1, *self.table.shape[-2:])
        return ((tables[:, None] * weighted[..., None, :]) @ tables.swapaxes(-1, -2)).ravel()

    @cached_property
    def _products(self) -> np.ndarray:
        """The products of all pairs of shape functions, (points, functions²)."""
        return (self.table[:, None] * self.table).reshape(-1, self.dx.shape[1]).T

    def __getstate__(self) -> dict:
        # A factorisation cannot be pickled; the receiver makes its own.
        return {name: value for name, value in vars(self).items() if name != "_inverse_mass"}

    @cached_property
    def _affine(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The factors of ``dx = volumes · rule`` if all cells are affine, and otherwise None.

        The volumes are repeated to the shape (cells, functions), and the rule is (points,).
        """
        volumes = self.dx.sum(axis=1, keepdims=True)
        rule = self.dx[0] / volumes[0]
        if (np.abs(self.dx - volumes * rule) > ROUNDING * volumes).any():
            return None
        return np.repeat(volumes, self.dofs.shape[1], axis=1), rule

    @cached_property
    def _diagonal(self) -> np.ndarray | None:
        """The diagonal of M for orthogonal shape functions on affine cells, and otherwise None."""
        if not self.cellwise or self.table.ndim == 3 or not self._affine:
            return None
        volumes, rule = self._affine
        block = (self.table * rule) @ self.table.T
        norms = np.diag(block)
        cosines = np.abs(block - np.diag(norms)) / np.sqrt(np.outer(norms, norms))
        return (volumes * norms).ravel() if cosines.max() <= 10 * ROUNDING else None

    @own_threads()
    def _iterate_on_mass(self, load: Load) -> Coefficients | None:
        """Return M⁻¹ `load` by conjugate gradients, or None if they do not converge.

        Scaled by its diagonal, M is as well conditioned as one cell's mass matrix (Wathen, 1987).
        """
        mass = self.regular_mass
        roots = np.sqrt(mass.diagonal())
        scale = np.abs(load / roots).max()
        if not 0 < scale < np.inf:
            return load
        right = load / roots / scale
        rtol = np.finfo(float).eps
        scaled = LinearOperator(
            mass.shape, lambda u: product(mass, u / roots) / roots, dtype=right.dtype
        )
        u, failed = cg(scaled, right, rtol=rtol, maxiter=_MOST_ITERATIONS)
        return None if failed else u * scale / roots

    @cached_property
    def _inverse_mass(self) -> Linear:
        if self.cellwise:
            return partial(product, block_diagonal(np.linalg.inv(self.blocks(1.0))))
        return factorised(self.regular_mass)

    @cached_property
    def regular_mass(self) -> sparse.csr_matrix:
        """M, with 1 on the diagonal for unknowns that have no shape function.

        That makes M invertible, and a projection leaves those unknowns at 0.
        """
        is_unseen = self.mass.diagonal() == 0
        return self.mass + sparse.diags(1.0 * is_unseen) if is_unseen.any() else self.mass

    @cached_property
    def _unit_entries(self) -> np.ndarray:
        return self.entries(np.ones(self.dx.shape))

    @cached_property
    def _free_entries(self) -> np.ndarray | slice:
        """An index of the entries of the flattened `blocks` that involve no fixed zero."""
        free = self.dofs < self.size
        return slice(None) if free.all() else (free[:, :, None] & free[:, None, :]).ravel()

    @cached_property
    def _gather(self) -> sparse.csr_matrix:
        """The matrix that adds the cells' local loads into the global load."""
        count = self.dofs.size
        entries = (np.ones(count), (self.dofs.ravel(), np.arange(count)))
        return sparse.csr_matrix(entries, shape=(self.size + 1, count))[:-1]


def block_diagonal(blocks: np.ndarray) -> sparse.bsr_matrix:
    """Return the matrix with `blocks`, (count, n, n), on its diagonal."""
    return sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


def _kronecker_multiply(factors: list[np.ndarray], local: np.ndarray) -> np.ndarray:
    """Multiply each row of `local` by the Kronecker product of `factors`."""
    cells, done = len(local), factors[-1].shape[1]
    local = local.reshape(-1, len(factors[-1])) @ factors[-1]
    for factor in factors[-2::-1]:
        local = factor.T @ local.reshape(-1, len(factor), done)
        done *= factor.shape[1]
    return local.reshape(cells, -1)
