"""A Caputo derivative of an order up to 2, or the derivative of a memory."""

from dataclasses import dataclass

import numpy as np

from .memory import Memory


@dataclass(frozen=True)
class Derivative:
    """A derivative in time, whose Laplace transform is φ(z) (û − u(0) / z − u′(0) / z²).

    The `kind` is an order a, for which φ(z) = z^a, or a memory with the symbol φ. Only orders above
    1 have the term in u′(0).
    """

    kind: float | Memory

    @property
    def order(self) -> float:
        """The order; for a memory it is 1, since the argument of φ(z) is at most that of z."""
        return 1.0 if isinstance(self.kind, Memory) else self.kind

    def symbol(self, z: np.ndarray) -> np.ndarray:
        """Return φ(z)."""
        if not isinstance(self.kind, Memory):
            return z**self.kind
        return np.where(z == 0, 0, self.kind.symbol(np.where(z == 0, 1, z)))

    def angle(self, z: np.ndarray) -> np.ndarray:
        """Return the argument of φ(z), for z in the upper half-plane; it may exceed π."""
        return (
            np.angle(self.symbol(z)) if isinstance(self.kind, Memory) else self.kind * np.angle(z)
        )

    def __repr__(self) -> str:
        return repr(self.kind) if isinstance(self.kind, Memory) else f"{self.kind:g}"
