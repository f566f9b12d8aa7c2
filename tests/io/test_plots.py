import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval, shuffled

import skfem_fk as fk


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def decaying(shape, times):
    """u = e^(−t) times a step, since the diffusivity is negligible."""
    space = fk.LDG(basis_on(shuffled(box(shape, 2)), 1), diffusivity=1e-14)
    problem = fk.Problem(space, alpha=1, kappa=1, initial=lambda x: x[-1] + (x[0] > 0.5))
    return fk.solve(problem, times)


def test_curves_break_at_jumps():
    _, ax = plt.subplots()
    assert decaying("line", [0, 1]).plot(ax=ax) is ax
    x, u = ax.lines[1].get_data()
    assert np.allclose(u[x == 0.5] * np.e, [0.5, 1.5], atol=1e-5)
    assert np.isnan(u).sum() == 2
    assert ax.lines[1].get_label() == "t = 1"


def test_many_times_make_a_space_time_picture():
    ax = decaying("line", np.linspace(0, 1, 12)).plot()
    assert ax.get_ylabel() == "t"
    assert np.allclose(
        ax.collections[0].get_array().reshape(12, -1)[:, -1], 2 * np.exp(-np.linspace(0, 1, 12))
    )


@pytest.mark.parametrize(("spacing", "scale"), [(np.linspace, "linear"), (np.geomspace, "log")])
def test_the_time_axis_follows_the_times(spacing, scale):
    assert decaying("line", spacing(1e-3, 1, 12)).plot().get_yscale() == scale


def test_a_real_part_is_labelled():
    assert fk.solve(fk.Problem(interval(), alpha=1, initial=1j), 0).plot().get_ylabel() == "Re u"


@pytest.mark.parametrize("shape", ["tri", "quad"])
def test_a_field_at_a_chosen_time(shape):
    picture = decaying(shape, [0, 1]).plot(0, cmap="magma", colorbar=False).collections[0]
    assert np.allclose(picture.get_clim(), [0, 2])
    assert picture.get_cmap().name == "magma"


@pytest.mark.parametrize("shape", ["tet", "hex"])
def test_a_slice(shape):
    ax = decaying(shape, 0).plot(plane=(0, 0.75))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y", "z")
    assert np.allclose(
        ax.collections[0].get_array().reshape(300, 300).T, np.linspace(1, 2, 300), atol=2e-3
    )


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        decaying("line", 0).plot()


def test_a_functional_names_its_quantity_and_an_exit_has_no_time():
    time = fk.PathFunctional(fk.LDG(basis_on(box("quad", 1), 2), dirichlet=0), alpha=1)
    ax = time.survival(0.1).plot()
    assert (ax.get_title(), ax.figure.axes[1].get_ylabel()) == ("t = 0.1", "survival")
    assert time.at_exit().mean().plot().get_title() == ""


def test_the_large_cells_of_a_graded_mesh_are_drawn_smoothly():
    mesh = skfem.MeshLine(np.append(np.linspace(0, 0.1, 400), 1))
    problem = fk.Problem(fk.LDG(basis_on(mesh, 2)), alpha=1, initial=lambda x: x[0] ** 2)
    x, u = fk.solve(problem, 0).plot().lines[0].get_data()
    assert np.interp(0.5, x[~np.isnan(x)], u[~np.isnan(x)]) == pytest.approx(0.25, abs=5e-3)
