import pickle

import numpy as np
import pytest
from meshes import interval

import skfem_fk as fk


def test_arrays_are_copied_for_later_meshes():
    rates = np.ones(8)
    problem = fk.Problem(interval(), alpha=1, kappa=rates, initial=lambda x: np.cos(np.pi * x[0]))
    rates[:] = 5
    value = fk.solve(problem, 0.1, mesh_tol=1e-7).probe(0)
    assert value == pytest.approx(np.exp(-0.1 * (1 + np.pi**2)), rel=1e-5)


def test_a_problem_with_a_lambda_can_be_sent_but_not_refined():
    problem = fk.Problem(interval(), alpha=1, initial=lambda x: x[0])
    received = pickle.loads(pickle.dumps(problem))
    assert fk.solve(received, 1).average() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="lost its functions"):
        fk.solve(received, 1, mesh_tol=1e-3)
