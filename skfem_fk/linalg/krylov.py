"""Turn a rough inverse into an accurate one, for several loads at once.

Each step makes the preconditioned residual z semi-conjugate to the earlier directions d, so that
dᴴ A z = 0, and takes the Galerkin step along it. For a definite A and a symmetric preconditioner
this is the conjugate gradient method, but it needs neither (Yuan, Golub, Plemmons and Cecílio,
BIT 44, 2004).
"""

from collections import deque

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
    result, active = z, np.arange(loads.shape[1])
    u = np.zeros_like(z)
    earlier: deque[tuple[np.ndarray, ...]] = deque(
        maxlen=max(_FEWEST_STORED, _STORED // (2 * loads.size))
    )
    # A weak preconditioner understates the error. Steps that are longer than z show by how much.
    understatement = 1.0
    for step in range(most_steps + 1):
        done = sizes * understatement <= tolerance
        if done.any() and step:
            result[:, active[done]] = (u + z).compress(done, axis=1)
        if done.all():
            return result, True
        if step == most_steps or not np.isfinite(sizes).all():
            break
        if done.any():
            active, sizes = active[~done], sizes[~done]
            u, z, residuals = (each.compress(~done, axis=1) for each in (u, z, residuals))
        direction, image = z, apply(z)
        for old, old_image, old_inverse in earlier:
            overlap = old_inverse @ (old.conj().T @ image)
            direction, image = direction - old @ overlap, image - old_image @ overlap
        inverse = _pseudoinverse(direction.conj().T @ image)
        earlier.append((direction, image, inverse))
        amounts = inverse @ (direction.conj().T @ residuals)
        change = direction @ amounts
        u, residuals = u + change, residuals - image @ amounts
        understatement = max(understatement, (norms(change) / sizes).max())
        if not step:
            result = result.astype(u.dtype)
        z = precondition(residuals)
        sizes = norms(z)
    result[:, active] = u
    return result, False


def _pseudoinverse(gram: np.ndarray) -> np.ndarray:
    if not np.isfinite(gram).all():
        return gram
    roots = np.sqrt(np.abs(gram.diagonal()))
    scaling = np.outer(*[1 / np.where(roots > 0, roots, 1)] * 2)
    if len(gram) == 1:
        return np.conj(gram * scaling) * scaling
    return np.linalg.pinv(gram * scaling, _DEPENDENT) * scaling
