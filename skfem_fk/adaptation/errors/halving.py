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

_LEAST_ENLARGEMENT = 1.5  # of the distance; a margin, since a corner or a kink lowers the order


class Halving:
    """The `coarse` solution on the user's own space, beside that on the halved cells.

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
    return answer.goal.sizes(answer.space.unknowns_of(coefficients))
