"""Jacobi polynomials in a form that stays regular at the tip of a simplex.

Q_n(x, s) = s^n P_n^(w, 0)(x / s) is a polynomial in both x and s. Multiplying the three-term
recurrence of P_n by s^n gives Q_n = (a x + b s) Q_(n−1) − c s² Q_(n−2), which never divides by s.
"""

import numpy as np


def scaled_jacobi(
    degree: int, weight: int, x: np.ndarray, scale: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return scale^n P_n^(weight, 0)(x / scale), and its derivatives in x and in scale.

    P_n^(weight, 0) is the Jacobi polynomial of the `degree` n.
    """
    zero = np.zeros(np.shape(x))
    older, current = (zero, zero, zero), (zero + 1, zero, zero)  # each is (Q, ∂Q/∂x, ∂Q/∂s)
    for n in range(1, degree + 1):
        if n == 1:
            a, b, c = (weight + 2) / 2, weight / 2, 0.0
        else:
            m = 2 * n + weight
            divisor = 2 * n * (n + weight) * (m - 2)
            a = (m - 1) * m * (m - 2) / divisor
            b = (m - 1) * weight**2 / divisor
            c = 2 * (n + weight - 1) * (n - 1) * m / divisor
        linear, square = a * x + b * scale, c * scale**2
        following = (
            linear * current[0] - square * older[0],
            linear * current[1] - square * older[1] + a * current[0],
            linear * current[2] - square * older[2] + b * current[0] - 2 * c * scale * older[0],
        )
        older, current = current, following
    return current
