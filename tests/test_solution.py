import pickle

from meshes import basis_on, box

import skfem_fk as fk


def test_a_solution_moves_to_another_mesh_and_another_process():
    space = fk.LDG(basis_on(box("quad", 3), 1))
    problem = fk.Problem(space, alpha=1, kappa=lambda x: x[0], initial=lambda x: x[0] + 2 * x[1])
    plane = fk.solve(problem, 0)
    plane = pickle.loads(pickle.dumps(plane))
    other = fk.LDG(basis_on(box("tri", 4), 1))
    moved = fk.solve(fk.Problem(other, alpha=1, initial=lambda x: plane.probe(x)[-1]), 0)
    assert moved.error(lambda x: x[0] + 2 * x[1]) < 1e-13
