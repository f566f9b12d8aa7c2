"""Estimate the mesh's error by solving again on the same kind of space, with every cell halved.

It serves where the richer LDG space of a `Comparison` does not exist: on surfaces and networks, and
for Lévy flights. If the error falls as h^p, it is 1 / (1 − 2^−p) times the distance between the two
solutions (Richardson). Halving leaves the domain as it is, so an error in its shape is not seen.
"""

from dataclasses import replace

import numpy as np
from skfem import CellBasis

from ...geometry.refining.refinement import halved
from ...job import Answer

# The least factor from the distance to the error: a margin, since corners or kinks lower the order.
_LEAST_ENLARGEMENT = 1.5


class Halving:
    """Compares the `coarse` solution on the user's own space with one on halved cells.

    Attributes
    ----------
    times, errors
        The time of each state, and its relative error.
    time_error
        The larger error in time of the two solutions.
    """

    def __init__(self, coarse: Answer, tol: float) -> None:
        job, own = coarse.job, coarse.space.points.basis
        mesh = halved(own.mesh, np.ones(own.nelems, bool), job.space.periodic).mesh
        basis = CellBasis(mesh, own.elem, quadrature=own.quadrature)
        space = job.space.on(basis)
        fine = replace(job, space=space.adjoint() if job.space.is_adjoint else space).answer(tol)

        locator = job.space.locator
        to_fine_nodes = locator.interpolation(*locator.find(basis.doflocs))
        carried = coarse.states.reshape(-1, own.N) @ to_fine_nodes.T
        gaps = fine.states - carried.reshape(fine.states.shape)
        distances = fine.goal.relative(_sizes(fine, gaps), _sizes(fine, fine.states))
        self.times, self.time_error = coarse.times, max(coarse.time_error, fine.time_error)
        self.errors = distances * max(1 / (1 - 2.0**-space.order), _LEAST_ENLARGEMENT)


def _sizes(answer: Answer, coefficients: np.ndarray) -> np.ndarray:
    """Return the size of each row of `coefficients`, as the goal of `answer` measures it."""
    return answer.goal.sizes(answer.space.unknowns_of(coefficients))
