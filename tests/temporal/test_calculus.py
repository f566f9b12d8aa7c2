import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from references import fitted_order
from scipy.special import gamma

from skfem_fk import temporal


@given(st.floats(0.01, 0.99), st.integers(2, 300), st.floats(1, 40), st.floats(1e-6, 1e6))
@example(0.3, 1000, 6, 1.0)
def test_weights_are_positive_monotone_and_keep_their_digits(alpha, steps, grading, end):
    grid = temporal.graded_grid(end, steps, grading)
    weights = temporal.l1_weights(grid, alpha)
    with mp.workdps(150):
        t, power = [mp.mpf(each) for each in grid], 1 - mp.mpf(alpha)
        exact = [
            float(((t[-1] - a) ** power - (t[-1] - b) ** power) / (b - a) / mp.gamma(1 + power))
            for a, b in zip(t[-2::-1], t[:0:-1])
        ]
    assert np.allclose(weights, exact, rtol=4e-15, atol=0)
    assert weights.min() > 0
    assert (np.diff(weights) <= 2e-15 * weights[1:]).all()


def test_alpha_one_is_the_backward_difference():
    assert temporal.l1_weights([0, 1, 1.5], 1).tolist() == [2, 0]


def test_a_grading_that_underflows_is_refused():
    with pytest.raises(ValueError, match=r"grading=199.*at most 93"):
        temporal.graded_grid(1, 1000, 199)


@pytest.mark.parametrize(
    ("operator", "alpha", "power", "order"),
    [
        (temporal.substantial_integral, 0.4, 0.4, 2),
        (temporal.substantial_integral, 2.5, 2.5, 2),
        (temporal.caputo_derivative, 0.4, -0.4, 1.6),
        (temporal.riemann_liouville_derivative, 0.4, -0.4, 1.6),
    ],
)
def test_substantial_operators_on_powers(operator, alpha, power, order):
    kappa, counts, errors = np.array([-2, 0, 3 + 1j]), [100, 200, 400], []
    for count in counts:
        t = temporal.graded_grid(2, count, 2)[:, None]
        result = operator(np.exp(-kappa * t) * (1 + t**2), t[:, 0], alpha, kappa)[-1]
        constant = 2**power / gamma(1 + power) * (operator is not temporal.caputo_derivative)
        errors.append(
            np.abs(
                result * np.exp(2 * kappa) - constant - 2 * 2 ** (2 + power) / gamma(3 + power)
            ).max()
        )
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.06)


def test_a_large_rate_times_time_does_not_overflow():
    grid = np.linspace(0, 1, 2001)
    assert temporal.substantial_integral(np.ones(2001), grid, 1, 800)[-1] == pytest.approx(
        1 / 800, rel=0.02
    )


def test_riemann_liouville_is_singular_at_the_start():
    assert temporal.riemann_liouville_derivative([[1, 0, -2]] * 2, [0, 1], 0.5)[0].tolist() == [
        np.inf,
        0,
        -np.inf,
    ]


def test_a_constant_has_no_caputo_derivative_on_a_steep_grid():
    grid = temporal.graded_grid(1, 300, 12)
    assert not temporal.caputo_derivative(np.full(301, 0.3), grid, 0.5).any()
