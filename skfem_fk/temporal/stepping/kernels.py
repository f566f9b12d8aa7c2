"""The kernel of a memory as a sum of exponentials, where the memory may vary in space."""

from typing import Any

import numpy as np
from scipy import sparse

from ...core.snapshots import Snapshot
from ...memories.memory import Memory
from ...memories.varying import MemoryField
from .exponentials import Exponentials

_SAMPLES = 9  # about this many of the kernels, evenly spaced, span all the others


class Kernels(Exponentials):
    """The sums of exponentials for a memory that varies in space, on common rates.

    The memory at each point is a combination of a few uniform memories, with the coefficients in
    `table`. `weights` has a row for the kernel of each of these. Kernels with distinct onsets share
    no rates, so that matrix is sparse.
    """

    def __init__(self, field: MemoryField, shortest: float, longest: float, accuracy: float):
        partition, terms = field.terms(1j / np.array([shortest, longest]))
        kernels = [Exponentials(field.member(v), shortest, longest, accuracy) for v in terms.values]
        self.table, self.grid = partition.table(np.arange(field.values.size)), kernels[0].grid
        self.onset = min((each.onset for each in kernels if not each.is_local), default=0.0)
        excess = [np.maximum(each.onset - self.onset, 0) + each.excess for each in kernels]
        self.excess = np.unique(np.concatenate(excess))
        rows = np.arange(len(kernels)).repeat(list(map(len, excess)))
        places = rows, np.searchsorted(self.excess, np.concatenate(excess))
        weights = np.concatenate([each.weights for each in kernels])
        self.weights = sparse.csr_array((weights, places), (len(kernels), len(self.excess)))
        self.weights.eliminate_zeros()
        self.instant = np.array([each.instant for each in kernels])
        self.accuracy, self.is_local = max(k.accuracy for k in kernels), not self.weights.nnz
        self.stride = 1 if field.kinds else 1 + len(kernels) // _SAMPLES

    @property
    def is_used(self) -> np.ndarray:
        return np.bincount(self.weights.indices, minlength=len(self.excess)) > 0

    def by_kernel(self) -> list[tuple[Any, np.ndarray]]:
        ends = self.weights.indptr[1:-1]
        return list(zip(np.split(self.weights.indices, ends), np.split(self.weights.data, ends)))

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"kernel.weights": self.weights.toarray()}

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        self.weights = sparse.csr_array(self.weights)

    def at_points(self, weights: np.ndarray, points: slice = slice(None)) -> np.ndarray:
        table = self.table if points == slice(None) else self.table[points]
        return (table @ weights.reshape(len(weights), -1)).T.reshape(*weights.shape[1:], -1)

    def weigh(self, weights: np.ndarray, rows: np.ndarray, out: Any = None) -> np.ndarray:
        return np.einsum("...np,np->...p", weights, rows, out=out)


def kernel_of(memory: Memory, shortest: float, longest: float, accuracy: float) -> Exponentials:
    """Return the sum of exponentials of a `memory`, for times from `shortest` to `longest`."""
    kind = Kernels if isinstance(memory, MemoryField) else Exponentials
    return kind(memory, shortest, longest, accuracy)  # type: ignore[arg-type]
