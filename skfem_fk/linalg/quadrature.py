"""Pass between coefficients, values at quadrature points and load vectors."""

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

_LARGEST_DENSE_TABLE = 20_000  # up to here, one large product beats several small ones
_MOST_ENTRIES = 10_000_000  # that are assembled at a time, each with its row and column
_NEARLY_WHOLE = 1e-9  # a coefficient of the function 1 is then taken for a whole number
_LARGEST_FACTORISED_MASS = 3000  # unknowns; above that, iterating is faster
_MOST_ITERATIONS = 150  # a nodal basis of low degree needs about forty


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

    @classmethod
    def stacked(cls, parts: "list[Quadrature]") -> "Quadrature":
        """Join those of one basis, with their own weights, as further copies of the cells."""
        first, count = parts[0], len(parts)
        table = first.table if first.table.ndim == 2 else np.tile(first.table, (count, 1, 1))
        dofs = np.vstack([first.dofs + number * first.size for number in range(count)])
        return cls(table, np.vstack([p.dx for p in parts]), dofs, count * first.size, first.factors)

    def renumbered(self, numbers: np.ndarray, size: int) -> "Quadrature":
        """Give each unknown its entry of `numbers`. Several may share one, or be fixed at zero."""
        return Quadrature(self.table, self.dx, np.append(numbers, size)[self.dofs], size)

    def of_free(self, free: np.ndarray) -> "Quadrature":
        """Return that of the `free` unknowns, in their order. The others are fixed at zero."""
        numbers = np.full(self.size, len(free))
        numbers[free] = np.arange(len(free))
        return self.renumbered(numbers, len(free))

    def broken(self) -> "Quadrature":
        """Return that of the same functions, if no two cells share an unknown."""
        dofs = np.arange(self.dofs.size).reshape(self.dofs.shape)
        return self if self.cellwise else Quadrature(self.table, self.dx, dofs, dofs.size)

    def sample(self, u: Coefficients) -> Values:
        """Return the values of `u`. Leading axes are kept."""
        if not self.cellwise:
            u = np.concatenate([u, np.zeros((*u.shape[:-1], 1))], axis=-1)[..., self.dofs.ravel()]
        leading = u.shape[:-1]
        if self.table.ndim == 3:
            return np.einsum("...ci,ciq->...cq", u.reshape(*leading, *self.dofs.shape), self.table)
        local = u.reshape(-1, self.dofs.shape[1])
        if self.factors:
            tables, order = self.factors
            values = _apply(tables, local).take(order, axis=1)
        else:
            values = local @ self.table
        return values.reshape(*leading, *self.dx.shape)

    def sample_cells(self, local: np.ndarray) -> Values:
        """Return the same from the coefficients in each cell, (cells, functions)."""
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
            local = _apply([each.T for each in tables], weighted)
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
        """Return the load of `u` times a number or times values, for a vector or for columns."""
        if isinstance(weight, np.ndarray):
            return self.load(weight * self.sample(u.T)).T
        return weight * self.apply_mass(u)

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """Return the L² inner products of the columns."""
        return ranks.total(columns.conj().T @ self.apply_mass(columns))

    def norms(self, columns: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(self.gram(columns).diagonal()))

    def mean(self, weight: Shift) -> complex:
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
        if self._diagonal is not None:
            return load / self._diagonal
        if not self.cellwise and self.size > _LARGEST_FACTORISED_MASS:
            u = None if "_inverse_mass" in vars(self) else self._iterate_on_mass(load)
            if u is not None:
                return u
        return self._inverse_mass(load)

    @cached_property
    def mass(self) -> sparse.csr_matrix:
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
        """Add up a matrix for each cell, (cells, functions, functions)."""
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
        """The cells, in the order of their first unknowns, which suits the cache."""
        return np.argsort(self.dofs.min(axis=1), kind="stable")

    @property
    def links(self) -> sparse.csr_matrix:
        """A graph that joins the unknowns of each cell."""
        free = self.dofs < self.size
        first = np.broadcast_to(self.dofs.min(axis=1, keepdims=True), self.dofs.shape)
        entries = np.ones(np.count_nonzero(free)), (first[free], self.dofs[free])
        return sparse.csr_matrix(entries, shape=(self.size, self.size))

    @cached_property
    def constant(self) -> np.ndarray:
        """The coefficients of the function 1, without the rounding errors of a projection."""
        if np.abs(self.table.sum(axis=-2) - 1).max() < ROUNDING:  # as for Lagrange elements
            return 1.0 * np.isin(np.arange(self.size), self.dofs)
        projected = self.project(np.ones(self.dx.shape))
        whole = np.round(projected)
        return np.where(np.abs(projected - whole) < _NEARLY_WHOLE, whole, projected)

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns that `entries` belong to; repeats add up."""
        rows, columns = np.broadcast_arrays(self.dofs[:, :, None], self.dofs[:, None, :])
        return rows.ravel()[self._free_entries], columns.ravel()[self._free_entries]

    def entries(self, weight: Shift) -> np.ndarray:
        """Return the entries of the mass matrix weighted by a number or by values."""
        if isinstance(weight, np.ndarray):
            return self.blocks(weight).ravel()[self._free_entries]
        return weight * self._unit_entries

    def blocks(self, weight: Shift) -> np.ndarray:
        """Return the weighted mass matrix of each cell."""
        if self.table.ndim == 2 and self.table.size * len(self.table) <= CHUNK:
            blocks = product(self._products.T, (weight * self.dx).T).T
            return blocks.reshape(-1, len(self.table), len(self.table))
        return (self.table * (weight * self.dx)[:, None, :]) @ np.swapaxes(self.table, -1, -2)

    def coupled_places(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns of the `coupled_entries`, fixed zeros included."""
        dofs = self.dofs.reshape(rows, -1, self.dofs.shape[1])
        first, second = np.broadcast_arrays(dofs[:, None, :, :, None], dofs[None, :, :, None, :])
        return first.ravel(), second.ravel()

    def coupled_entries(self, weights: np.ndarray) -> np.ndarray:
        """Return those of the mass matrices between all rows, with `weights` (rows, rows, …)."""
        rows, points = len(weights), self.dx.shape[1]
        weighted = weights * self.dx.reshape(rows, 1, -1, points)
        if self.table.ndim == 2 and self.table.size * len(self.table) <= CHUNK:
            return (weighted.reshape(-1, points) @ self._products).ravel()
        tables = self.table.reshape(rows if self.table.ndim == 3 else 1, -1, *self.table.shape[-2:])
        return ((tables[:, None] * weighted[..., None, :]) @ tables.swapaxes(-1, -2)).ravel()

    @cached_property
    def _products(self) -> np.ndarray:
        return (self.table[:, None] * self.table).reshape(-1, self.dx.shape[1]).T

    def __getstate__(self) -> dict:
        # A factorisation cannot be pickled; the receiver makes its own.
        return {name: value for name, value in vars(self).items() if name != "_inverse_mass"}

    @cached_property
    def _affine(self) -> tuple[np.ndarray, np.ndarray] | None:
        """On affine cells, the weights are a volume (for each function) times one rule."""
        volumes = self.dx.sum(axis=1, keepdims=True)
        rule = self.dx[0] / volumes[0]
        if (np.abs(self.dx - volumes * rule) > ROUNDING * volumes).any():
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
        cosines = np.abs(block - np.diag(norms)) / np.sqrt(np.outer(norms, norms))
        return (volumes * norms).ravel() if cosines.max() <= 10 * ROUNDING else None

    @own_threads()
    def _iterate_on_mass(self, load: Load) -> Coefficients | None:
        """Scaled by its diagonal, M has the condition of one cell's (Wathen, 1987)."""
        mass = self.regular_mass
        roots = np.sqrt(mass.diagonal())
        scale = np.abs(load / roots).max()
        if not 0 < scale < np.inf:
            return load
        right, rtol = load / roots / scale, np.finfo(float).eps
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
        """M, with 1 on the diagonal for unknowns without values, which a projection leaves at 0."""
        is_unseen = self.mass.diagonal() == 0
        return self.mass + sparse.diags(1.0 * is_unseen) if is_unseen.any() else self.mass

    @cached_property
    def _unit_entries(self) -> np.ndarray:
        return self.entries(np.ones(self.dx.shape))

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
