import pickle

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from meshes import basis_on, box, interval

import skfem_fk as fk


def test_a_solution_moves_to_another_mesh_and_another_process():
    space = fk.LDG(basis_on(box("quad", 3), 1))
    problem = fk.Problem(space, alpha=1, kappa=lambda x: x[0], initial=lambda x: x[0] + 2 * x[1])
    plane = fk.solve(problem, 0)
    plane = pickle.loads(pickle.dumps(plane))
    other = fk.LDG(basis_on(box("tri", 4), 1))
    moved = fk.solve(fk.Problem(other, alpha=1, initial=lambda x: plane.probe(x)[-1]), 0)
    assert moved.error(lambda x: x[0] + 2 * x[1]) < 1e-13


def test_a_solution_at_exit_is_saved_and_drawn_but_has_no_flux(tmp_path):
    paths = fk.PathFunctional(interval(dirichlet=0), alpha=1)
    right = paths.at_exit("right").probability()
    right.save(tmp_path / "p.vtu")
    saved = meshio.read(tmp_path / "p.vtu")
    assert np.allclose(saved.point_data["u"], saved.points[:, 0])
    ax = right.plot(np.inf, ax=Figure().subplots())
    assert np.allclose(*ax.lines[0].get_data(), equal_nan=True)
    assert "time error" not in repr(right)
    with pytest.raises(ValueError, match=r"flux.*at_exit"):
        right.flux("right")
    with pytest.raises(ValueError, match=r"gradient=True.*at_exit"):
        right.save(tmp_path / "p.vtu", gradient=True)
