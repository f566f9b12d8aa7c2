"""The unknowns that an MPI rank shares with others, and all calls to PETSc that involve them."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...checks import ranks
from ..columns import in_real_arithmetic


class SharedUnknowns:
    """The unknowns of this rank, known to all ranks of `comm` by their global `numbers`.

    An unknown on the interface between parts belongs to several ranks, of which the highest owns
    it. The unknowns are renumbered owner by owner, so that each rank keeps the rows of PETSc's
    matrix that it assembled.
    """

    def __init__(self, comm: Any, numbers: np.ndarray) -> None:
        self.comm = comm
        self._connect(numbers, (None, int(ranks.largest(numbers.max(initial=0))) + 1))
        is_owned = self.largest(np.full(len(numbers), comm.rank)) == comm.rank
        counts = ranks.joined([int(is_owned.sum())])
        own_numbers = sum(counts[: comm.rank]) + np.cumsum(is_owned) - 1
        self._connect(self.largest(own_numbers * is_owned), (counts[comm.rank], sum(counts)))
        self.count, self._is_owned = sum(counts), is_owned

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Return for each unknown the sum of the `values` of all ranks that have it."""
        return self._by_columns(lambda: self._whole, values, "add")

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Return for each unknown the largest of the ranks' `values`, which must be real, ≥ 0."""
        return self._by_columns(lambda: self._whole, values, "max")

    def agreed(self, columns: np.ndarray) -> np.ndarray:
        """Return `columns` with each shared unknown set to the value that its owner has."""
        return self.summed(columns * self._is_owned[:, None])

    def inverse(
        self, matrix: sparse.spmatrix, prefix: str, options: Mapping[str, object]
    ) -> Callable[[np.ndarray, Counter[str]], np.ndarray]:
        """Return a function ``solve(loads, counts)`` for the sum of all ranks' `matrix`.

        It takes each rank's share of the loads. It adds to `counts` its iterations, its failures to
        converge, and its standstills (zero solutions for loads that are not zero). The PETSc
        `options` are only defaults: a user's own options with the `prefix` override them.
        """
        from petsc4py import PETSc

        whole, database = self._assembled(matrix.tocsr()), PETSc.Options(prefix)
        solver, solution = PETSc.KSP().create(self.comm), self._whole.duplicate()
        solver.setOperators(whole)
        solver.setOptionsPrefix(prefix)
        defaults = [name for name in options if name not in database]
        for name in defaults:
            database[name] = options[name]
        try:
            solver.setFromOptions()
            solver.setUp()
        finally:
            for name in defaults:
                del database[name]

        def solve(loads: np.ndarray, counts: Counter[str]) -> np.ndarray:
            def solved() -> Any:
                solver.solve(self._whole, solution)
                counts["iterations"] += solver.getIterationNumber()
                counts["failures"] += solver.getConvergedReason() < 0
                counts["standstills"] += not solution.norm() and self._whole.norm() > 0
                return solution

            return self._by_columns(solved, loads, "add")

        return solve

    def _connect(self, numbers: np.ndarray, sizes: tuple[int | None, int]) -> None:
        """Create the local and the global PETSc vector, and the scatter between them.

        `numbers` are the global numbers of this rank's unknowns, and `sizes` are the owned and the
        total length of the global vector.
        """
        from petsc4py import PETSc

        self.numbers = numbers.astype(PETSc.IntType)
        self._own = PETSc.Vec().createSeq(len(numbers), comm=PETSc.COMM_SELF)
        places = PETSc.IS().createGeneral(self.numbers, PETSc.COMM_SELF)
        ranks.meet()
        self._whole = PETSc.Vec().createMPI(sizes, comm=self.comm)
        self._scatter = PETSc.Scatter().create(self._own, None, self._whole, places)

    def _assembled(self, matrix: sparse.csr_matrix) -> Any:
        """Return the sum of all ranks' `matrix` as a parallel PETSc matrix."""
        from petsc4py import PETSc

        matrix.sum_duplicates()
        arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType)
        own = PETSc.Mat().createAIJ(matrix.shape, csr=(*arrays, matrix.data), comm=PETSc.COMM_SELF)
        ranks.meet()
        PETSc.garbage_cleanup(self.comm)  # petsc4py frees earlier solvers only when all ranks ask
        layout = PETSc.LGMap().create(self.numbers, comm=self.comm)
        parts = PETSc.Mat().createIS((self._whole.sizes,) * 2, 1, layout, layout, self.comm)
        parts.setISLocalMat(own)
        parts.assemble()
        whole = parts.convert("aij", PETSc.Mat())
        parts.destroy()
        whole.setOption(PETSc.Mat.Option.SPD, True)
        return whole

    def _by_columns(self, act: Callable[[], Any], values: np.ndarray, mode: str) -> np.ndarray:
        """Return this rank's entries of the global vector ``act()``, for each column of `values`.

        Before `act` is called, the ranks' columns are combined in `_whole` by the `mode`, which is
        "add" or "max".
        """
        from petsc4py import PETSc

        combine = {"add": PETSc.InsertMode.ADD, "max": PETSc.InsertMode.MAX}[mode]

        def of_real(columns: np.ndarray) -> np.ndarray:
            results = np.empty(columns.shape[::-1])
            for result, column in zip(np.atleast_2d(results), np.atleast_2d(columns.T)):
                self._own.array[:] = column
                self._whole.zeroEntries()
                self._scatter.scatter(self._own, self._whole, combine)
                self._scatter.scatter(act(), self._own, mode=PETSc.ScatterMode.REVERSE)
                result[:] = self._own.array_r.real
            return results.T

        is_complex = ranks.anywhere(np.iscomplexobj(values))
        return in_real_arithmetic(of_real, values + 0j if is_complex else values)
