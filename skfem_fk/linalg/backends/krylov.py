"""A block Krylov iteration, which solves for several loads at once, given a rough inverse.

The rough inverse is the preconditioner for the matrix A. Each step makes the preconditioned
residual z semi-conjugate to the earlier directions d, so that dᴴ A z = 0, and takes the Galerkin
step along it. For a definite A and a symmetric preconditioner this is the conjugate gradient
method, but it needs neither (Yuan, Golub, Plemmons and Cecílio, BIT 44, 2004).
"""

from dataclasses import dataclass

import numpy as np

from ...checks import ranks
from ...checks.machine import ROUNDING
from ..columns import Linear

_STORED = 60_000_000  # the most doubles kept of earlier directions; older ones are dropped
_FEWEST_STORED = 3  # blocks of directions that are kept however large they are
_TELLING_STEPS = 3  # steps after which an iteration has seen how weak its preconditioner is


@dataclass
class Preconditioner:
    """A rough inverse `apply`, and the factor by which it is known to understate errors.

    The preconditioned residual z is the error estimate. A weak preconditioner makes it too small,
    and steps that are longer than z show by how much. `iterate` updates the `understatement`.
    """

    apply: Linear
    understatement: float = 1.0


def iterate(
    apply: Linear,
    preconditioner: Preconditioner,
    gram: Linear | None,
    loads: np.ndarray,
    tolerance: float,
    most_steps: int,
    reduction: float = 0.0,
) -> tuple[np.ndarray, bool]:
    """Return the u with ``apply(u) = loads``, and whether it converged within `most_steps`.

    It has converged when the error estimate is below `tolerance`, or below `reduction` times the
    first estimate, for every unit combination of the columns. `gram` returns the inner products of
    columns; without it, errors are measured in the energy norm of a definite `apply`.
    """

    def inner_products(columns: np.ndarray, images: np.ndarray) -> np.ndarray:
        return gram(columns) if gram else energies(columns, images)

    residuals, u = loads, np.zeros(())
    earlier = _Directions(loads.size)
    mixture = np.eye(loads.shape[1])  # maps the unconverged ("open") combinations to the columns
    seen = 1.0  # the largest ratio so far of a step's length to the error estimate
    for step in range(most_steps):
        z = preconditioner.apply(residuals)
        products = inner_products(z, residuals)
        if not np.isfinite(products).all():
            break
        squares, rotation = np.linalg.eigh(products)
        sizes = np.sqrt(np.abs(squares))
        tolerance = tolerance if step else max(tolerance, reduction * sizes.max())
        is_open = sizes * max(seen, preconditioner.understatement) > tolerance
        if not is_open.any():
            if step >= _TELLING_STEPS:
                preconditioner.understatement = seen
            return u + _mixed(z, mixture), True
        if len(sizes) > 1:  # work on orthogonal combinations, and only on those that need it
            closed, rotation = rotation[:, ~is_open], rotation[:, is_open]
            if closed.size:
                u = u + z @ (closed @ closed.conj().T @ mixture)
            z, residuals, mixture = z @ rotation, residuals @ rotation, rotation.conj().T @ mixture
        direction, image, inverse = earlier.add(z, apply(z))
        amounts = inverse @ _inner(direction, residuals)
        u = u + _mixed(direction, amounts @ mixture)
        residuals = residuals - _mixed(image, amounts)
        products = amounts.conj().T @ inner_products(direction, image) @ amounts
        lengths = np.sqrt(np.abs(products.diagonal()))
        seen = max(seen, (lengths / sizes[is_open]).max())
    return u + np.zeros_like(loads), False


def energies(columns: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Return the Hermitian part of Xᴴ A X, from the `columns` X and their `images` A X."""
    products = _inner(columns, images)
    return (products + products.conj().T) / 2


class _Directions:
    """The latest blocks d of search directions, each with A d and the inverse of dᴴ A d."""

    def __init__(self, size: int) -> None:
        self.blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.most = max(_FEWEST_STORED, _STORED // (2 * ranks.largest(size)))

    def add(self, z: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Store and return the next block, from `z` made semi-conjugate to the earlier ones.

        `image` is A z. Both arrays may be overwritten.
        """
        z = z.astype(image.dtype, copy=False)
        for old, old_image, inverse in self.blocks:
            overlap = inverse @ _inner(old, image)
            z -= _mixed(old, overlap)
            image -= _mixed(old_image, overlap)
        self.blocks = [*self.blocks[1 - self.most :], (z, image, _pseudoinverse(_inner(z, image)))]
        return self.blocks[-1]


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return leftᴴ right, summed over the MPI ranks."""
    if left.shape[1] == right.shape[1] == 1:
        return ranks.total(np.array([[np.vdot(left, right)]]))
    return ranks.total(left.conj().T @ right)


def _mixed(columns: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Return ``columns @ amounts``, with a faster path for a single column."""
    return columns * amounts if amounts.size == 1 else columns @ amounts


def _pseudoinverse(gram: np.ndarray) -> np.ndarray:
    """Return the pseudoinverse of a small matrix, computed with its diagonal scaled to size 1."""
    if gram.size == 1 or not np.isfinite(gram).all():
        return 1 / gram
    roots = np.sqrt(np.abs(gram.diagonal()))
    scaling = np.outer(*[1 / np.where(roots > 0, roots, 1)] * 2)
    return np.linalg.pinv(gram * scaling, ROUNDING) * scaling
