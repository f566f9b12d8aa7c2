"""Turn a rough inverse into an accurate one, for several loads at once.

Each step makes the preconditioned residual z semi-conjugate to the earlier directions d, so that
dᴴ A z = 0, and takes the Galerkin step along it. For a definite A and a symmetric preconditioner
this is the conjugate gradient method, but it needs neither (Yuan, Golub, Plemmons and Cecílio,
BIT 44, 2004).
"""

import numpy as np

from .columns import Linear

_STORED = 60_000_000  # doubles of earlier directions; older ones are forgotten
_FEWEST_STORED = 3
_DEPENDENT = 1e-12  # directions with a smaller singular value repeat each other


def iterate(
    apply: Linear,
    precondition: Linear,
    norms: Linear,
    loads: np.ndarray,
    tolerance: float,
    most_steps: int,
    reduction: float = 0.0,
) -> tuple[np.ndarray, bool]:
    """Return the u with ``apply(u) = loads``, and whether it was reached in `most_steps`.

    A column is done when the estimate of its error is below `tolerance`, or below `reduction`
    times the largest first estimate. `norms` measures columns.
    """
    residuals, z = loads, precondition(loads)
    sizes = norms(z)
    tolerance = max(tolerance, reduction * sizes.max())
    u, earlier = np.zeros_like(z), _Directions(loads.size)
    # A weak preconditioner understates the error. Steps that are longer than z show by how much.
    understatement = 1.0
    for _ in range(most_steps):
        if not np.isfinite(sizes).all():
            break
        active = sizes * understatement > tolerance
        if not active.any():
            return u + z, True
        z = z if active.all() else z.compress(active, axis=1)
        direction, image, inverse = earlier.add(z, apply(z))
        amounts = inverse @ (direction.conj().T @ residuals)
        change = direction @ amounts
        u, residuals = u + change, residuals - image @ amounts
        understatement = max(understatement, (norms(change)[active] / sizes[active]).max())
        z = precondition(residuals)
        sizes = norms(z)
    return u, False


class _Directions:
    """The last blocks d, each with A d and the inverse of dᴴ A d."""

    def __init__(self, size: int) -> None:
        self.blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.most = max(_FEWEST_STORED, _STORED // (2 * size))

    def add(self, z: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Make `z` and its `image` the next block, in place."""
        z = z.astype(image.dtype, copy=False)
        for old, old_image, inverse in self.blocks:
            overlap = inverse @ _inner(old, image)
            _subtract(z, old, overlap)
            _subtract(image, old_image, overlap)
        self.blocks = [*self.blocks[1 - self.most :], (z, image, _pseudoinverse(_inner(z, image)))]
        return self.blocks[-1]


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.shape[1] == right.shape[1] == 1:
        return np.array([[np.vdot(left, right)]])
    return left.conj().T @ right


def _subtract(target: np.ndarray, columns: np.ndarray, amounts: np.ndarray) -> None:
    target -= columns * amounts if amounts.size == 1 else columns @ amounts


def _pseudoinverse(gram: np.ndarray) -> np.ndarray:
    if gram.size == 1 or not np.isfinite(gram).all():
        return 1 / gram
    roots = np.sqrt(np.abs(gram.diagonal()))
    scaling = np.outer(*[1 / np.where(roots > 0, roots, 1)] * 2)
    return np.linalg.pinv(gram * scaling, _DEPENDENT) * scaling
