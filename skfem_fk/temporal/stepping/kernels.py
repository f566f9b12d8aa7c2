"""The kernel of any memory, a varying one too, as a sum of exponentials."""

from typing import Any

import numpy as np

from ...memories.memory import Memory
from ...memories.varying import MemoryField
from .exponentials import Exponentials

_SAMPLES = 9  # of the kernels, which span all the others


class Kernels(Exponentials):
    """The kernels of the terms of a field, on common rates; `weights` has a row for each."""

    def __init__(self, field: MemoryField, shortest: float, longest: float, accuracy: float):
        partition, terms = field.terms(1j / np.array([shortest, longest]))
        kernels = [Exponentials(field.member(v), shortest, longest, accuracy) for v in terms.values]
        self.table, self.grid = partition.table(np.arange(field.values.size)), kernels[0].grid
        self.onset = min((each.onset for each in kernels if not each.is_local), default=0.0)
        excess = [np.maximum(each.onset - self.onset, 0) + each.excess for each in kernels]
        self.excess = np.unique(np.concatenate(excess))
        self.weights = np.zeros((len(kernels), len(self.excess)))
        for row, (own, kernel) in enumerate(zip(excess, kernels)):
            np.add.at(self.weights, (row, np.searchsorted(self.excess, own)), kernel.weights)
        self.instant = np.array([each.instant for each in kernels])
        self.accuracy, self.is_local = max(k.accuracy for k in kernels), not self.weights.any()
        self.stride = 1 if field.kinds else 1 + len(kernels) // _SAMPLES

    def at_points(self, weights: np.ndarray, points: slice = slice(None)) -> np.ndarray:
        table = self.table if points == slice(None) else self.table[points]
        return (table @ weights.reshape(len(weights), -1)).T.reshape(*weights.shape[1:], -1)

    def weigh(self, weights: np.ndarray, rows: np.ndarray, out: Any = None) -> np.ndarray:
        return np.einsum("...np,np->...p", weights, rows, out=out)


def kernel_of(memory: Memory, shortest: float, longest: float, accuracy: float) -> Exponentials:
    kind = Kernels if isinstance(memory, MemoryField) else Exponentials
    return kind(memory, shortest, longest, accuracy)  # type: ignore[arg-type]
