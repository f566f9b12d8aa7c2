"""Refuse a job that cannot be done on a finer mesh, or whose error no mesh makes small."""

import numpy as np

from ..equation.memories import memory_on
from ..fields.expression import expressions
from ..geometry.periodic import format_point
from ..geometry.sides import require_unbranched
from ..job import Job
from ..memories.properties import is_linear
from ..spaces.discrete.discretisation import Discretisation
from ..spaces.stated.loads import Vector


def require_refinable(job: Job) -> None:
    """Refuse a job that `mesh_tol` cannot take to a finer mesh."""
    if lack := job.space.lacks_ldg:
        raise ValueError(
            f"mesh_tol refines the mesh for the LDG scheme, which does not take {lack}. Refine "
            "with fk.refine, and check the result with mesh_error()."
        )
    require_rebuildable(job, "mesh_tol")


def require_rebuildable(job: Job, purpose: str) -> None:
    """Raise if the job holds anything that is tied to one mesh, or its functions have changed.

    `purpose` names the caller in the error message.
    """
    generator, basis, fields = job.model.generator, job.space.basis, expressions(job.model)
    obstacles = [term.obstacle for term in generator.terms] if generator else []
    if type(job.space) is Discretisation:
        obstacles.append("an Operator, whose matrix belongs to one mesh (use LDG or Continuous)")
    if isinstance(job.model.load, Vector):
        obstacles.append("a load that is a vector, which belongs to one mesh (give the form)")
    if job.model.has_matrix_term:
        obstacles.append("a matrix in terms, which belongs to one mesh (give a field)")
    if basis.mapping is not basis.mesh.mapping():
        obstacles.append("a basis with a mapping of its own (move the mesh's nodes)")
    if lost := [field.name for field in fields if field.is_lost]:
        obstacles.append(
            f"{lost[0]}, which lost its functions when it was pickled (build it again)"
        )
    if obstacle := next(filter(None, obstacles), None):
        raise ValueError(f"{purpose} builds the space anew, and cannot do so with {obstacle}.")
    if not job.space.lacks_ldg:
        remedy = "Refine the mesh by hand; a MeshNetwork or a MeshSurface has a mesh_error."
        require_unbranched(basis.mesh, f"{purpose}, which solves by LDG,", remedy)
    for field in fields:
        if field.has_changed():
            raise changed_functions(purpose, field.name)


def changed_functions(purpose: str, name: str) -> ValueError:
    """Return the error for functions of `name` that gave other values when called again."""
    return ValueError(
        f"{purpose} calls the functions of {name} again, and these no longer give the same values. "
        "Bind the variables that they use, as in lambda x, k=k: k * x[0]."
    )


def poles(job: Job) -> list[tuple[str, np.ndarray]]:
    """Return the places at which the true solution is infinite, with the argument behind each."""
    if job.space.basis.mesh.dim() == 1:
        return []
    return job.model.poles(has_memory=not is_linear(memory_on(job.space, job.model.memory)))


def require_finite_values(job: Job) -> None:
    """Raise if one of the job's points lies where a point mass makes u infinite."""
    for name, x in poles(job):
        if job.points is None or len(points := np.asarray(job.points)) != len(x):
            continue
        gaps = points.reshape(len(x), -1) - x[:, None]
        for axis in job.space.periodic:
            gaps[axis] %= np.ptp(job.space.basis.mesh.p[axis])
        if not gaps.any(axis=0).all():
            raise ValueError(
                f"mesh_tol cannot be met at {format_point(x)}: {name} is a Delta there, which "
                "makes u infinite. Leave that point out of points."
            )
