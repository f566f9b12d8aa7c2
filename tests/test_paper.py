"""All 164 figures of Liu and Deng, and the orders that they prove."""

import numpy as np
import paper_tables
import pytest
from meshes import basis_on, box, interval, shuffled
from references import fitted_order, relaxation
from scipy.special import gamma

import skfem_fk as fk

ERRORS, CONDITION = paper_tables.read("paper_errors.csv"), paper_tables.read("paper_condition.csv")


def test_no_figure_is_missing():
    assert (len(ERRORS), len(CONDITION)) == (140, 24)


@pytest.mark.parametrize("table", range(1, 8))
def test_error_tables(table):
    rows = [row for row in ERRORS if row["table"] == table]
    ours, printed = [paper_tables.error(row) for row in rows], [row["printed"] for row in rows]
    assert ours == pytest.approx(printed, rel=1e-2 if table <= 3 else 5e-4, abs=0)


@pytest.mark.parametrize(
    ("table", "value"), [(1, 0.022185686), (2, 0.0071445531), (3, 0.019181285)]
)
def test_one_fitted_value_explains_each_of_the_first_tables(table, value):
    true, fitted, deviation = paper_tables.fit([row for row in ERRORS if row["table"] == table])
    assert deviation < 5e-5
    assert fitted == pytest.approx(value, rel=1e-5) and fitted != pytest.approx(true, rel=1e-5)


def test_condition_numbers():
    ours = [paper_tables.condition_number(row) for row in CONDITION]
    assert ours == pytest.approx([row["printed"] for row in CONDITION], rel=5e-4)


def spatial_order(degree, sigma, counts, stretch=0.0, length=1.0):
    wave, end = 2 * np.pi / length, 0.05 * length**4
    amplitude = np.exp(end / length**4) * relaxation(0.5, 2 * wave**2, end)

    def initial(x):
        return np.sin(wave * x[0] + 0.3) * np.cos(wave * x[1])

    errors = []
    for count in counts:
        basis = basis_on(shuffled(box("quad", count, stretch)).scaled(length), degree)
        problem = fk.Problem(
            fk.LDG(basis, sigma, True), alpha=0.5, kappa=-1 / length**4, initial=initial
        )
        errors.append(fk.solve(problem, end, tol=1e-10).error(lambda x: amplitude * initial(x))[0])
    return fitted_order(counts, errors)


@pytest.mark.parametrize("degree", range(5))
@pytest.mark.parametrize(
    ("sigma", "stretch", "length"),
    [((1, 0), 0, 1.0), ((0.9, 0.1), 0.6, 1.0), ((0, 1), 0, 2 * np.pi)],
)
def test_order_in_space(degree, sigma, stretch, length):
    assert spatial_order(degree, sigma, [16, 24, 32], stretch, length) == pytest.approx(
        degree + 1, abs=0.1
    )


@pytest.mark.parametrize("degree", [1, 3])
def test_central_fluxes_lose_an_order_for_odd_degrees(degree):
    assert spatial_order(degree, 0.5, [16, 24, 32]) == pytest.approx(degree, abs=0.1)


def temporal_order(method, alpha, delta, counts):
    """For u = e^(−κt) t^δ w with a discrete eigenvector w, the mesh makes no error."""
    space = interval(4, 1, periodic=True)
    mode = space.basis.project(lambda x: np.cos(2 * np.pi * x[0]))
    space = fk.Operator(space.basis, 2 * space.mass)
    values = np.asarray(space.basis.interpolate(mode))

    def source(x, t):
        rate = gamma(1 + delta) / gamma(1 + delta - alpha) * t ** (delta - alpha) + 2 * t**delta
        return np.exp(t) * rate * values

    problem = fk.Problem(space, alpha=alpha, kappa=-1, source=source)
    errors = [
        max(
            np.abs(u - np.exp(t) * t**delta * mode).max()
            for t, u in fk.steps(problem, 1, method(count))
        )
        for count in counts
    ]
    return fitted_order(counts, errors)


@pytest.mark.parametrize(
    ("alpha", "delta", "grading"),
    [(0.5, 0.5, 1), (0.5, 0.5, 2), (0.5, 0.5, 5), (0.3, 0.3, 3), (0.7, 0.7, 4), (0.7, 1.8, 1)],
)
def test_order_of_l1_over_all_steps(alpha, delta, grading):
    order = temporal_order(lambda count: fk.L1(count, grading), alpha, delta, [400, 800, 1600])
    assert order == pytest.approx(min(2 - alpha, grading * delta), abs=0.08)


@pytest.mark.parametrize(("alpha", "grading"), [(0.3, None), (0.5, None), (0.8, 4)])
def test_order_of_l2_over_all_steps(alpha, grading):
    order = temporal_order(lambda count: fk.L2(count, grading), alpha, alpha, [200, 400, 800])
    assert order == pytest.approx(3 - alpha, abs=0.1)
