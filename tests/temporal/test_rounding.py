"""What rounding in K costs, whatever the method."""

import numpy as np
import pytest
from meshes import basis_on, interval
from references import relaxation
from skfem import MeshLine, MeshTri

import skfem_fk as fk


def wave(x):
    return np.cos(2 * np.pi * x[0])


@pytest.mark.parametrize("method", [None, fk.L2(300, 1)])
@pytest.mark.parametrize("transfer", [1e-5, 1e-9, 1e-12])
def test_a_leak_that_drowns_in_rounding_is_reported(method, transfer):
    problem = fk.Problem(interval(50, robin={"left": (transfer, 0)}), alpha=1, initial=1)
    if transfer == 1e-5:
        assert fk.solve(problem, 1 / transfer, method).error(1 / np.e) < 1e-5
    else:
        assert fk.solve(problem, 1, method).error(1) < 1e-6
        with pytest.warns(fk.AccuracyWarning) as warned:
            fk.solve(problem, 1 / transfer, method)
        assert "Rounding in the stiffness" in str(warned[0].message)


def test_rounding_on_a_very_thin_strip_of_triangles_is_reported():
    def decayed(length):
        mesh = MeshTri.init_tensor(np.linspace(0, length, 11), np.linspace(0, 1, 4))
        problem = fk.Problem(
            fk.LDG(basis_on(mesh, 3)), alpha=1, initial=lambda x: wave(x / 2 / length)
        )
        return fk.solve(problem, 0.1 * length**2, fk.Contour(1e-3)).probe([0, 0.5])[0, 0]

    assert decayed(1e3) == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-4)
    with pytest.warns(fk.AccuracyWarning, match="Rounding in the stiffness"):
        decayed(1e6)


@pytest.mark.parametrize(
    "x",
    [
        np.linspace(0, 1, 201) ** 6,
        1 - np.linspace(1, 0, 101) ** 6,
        0.5 + np.linspace(-1, 1, 201) ** 5 / 2,
    ],
    ids=["left", "right", "middle"],
)
def test_a_mesh_that_is_graded_to_one_point_keeps_its_digits(x):
    problem = fk.Problem(fk.LDG(basis_on(MeshLine(x), 4)), alpha=0.5, initial=lambda x: wave(x / 2))
    solution = fk.solve(problem, 1, fk.Contour())
    assert solution.error(lambda x: relaxation(0.5, np.pi**2, 1) * wave(x / 2)) < 1e-7


def test_a_leak_that_drowns_in_rounding_is_reported_with_an_added_form():
    space = interval(50, robin={"left": (1e-12, 0)}).with_form(fk.forms.mass, weight=0.0)
    with pytest.warns(fk.AccuracyWarning, match="Rounding in the stiffness"):
        fk.solve(fk.Problem(space, alpha=1, initial=1), 1e12, fk.L1(5))
