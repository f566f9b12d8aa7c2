"""Refuse a job that cannot be done on a finer mesh, or whose error no mesh makes small."""

import numpy as np

from ..equation.memories import memory_on
from ..fields.expression import expressions
from ..geometry.periodic import format_point
from ..geometry.sides import require_unbranched
from ..job import Job
from ..memories.properties import is_linear
from ..spaces.stated.loads import Vector


def require_refinable(job: Job, purpose: str) -> None:
    """Refuse in the name of `purpose` what belongs to one mesh."""
    generator, basis, fields = job.model.generator, job.space.basis, expressions(job.model)
    if generator is None:
        obstacles: list[str | None] = [
            "an Operator, whose matrix belongs to one mesh (use LDG or Continuous)"
        ]
    else:
        obstacles = [term.obstacle for term in generator.terms]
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
    require_unbranched(basis.mesh, f"{purpose}, which solves by LDG,", "Refine the mesh by hand.")
    for field in fields:
        if field.has_changed():
            raise changed_functions(purpose, field.name)


def changed_functions(purpose: str, name: str) -> ValueError:
    return ValueError(
        f"{purpose} calls the functions of {name} again, and these no longer give the same values. "
        "Bind the variables that they use, as in lambda x, k=k: k * x[0]."
    )


def poles(job: Job) -> list[tuple[str, np.ndarray]]:
    """Return the places at which the true solution is infinite, with the argument behind each."""
    return job.model.poles(has_memory=not is_linear(memory_on(job.space, job.model.memory)))


def require_finite_values(job: Job) -> None:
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
