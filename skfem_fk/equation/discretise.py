"""Discretise a `Model` on one basis, which gives a `System` of terms in the Laplace domain.

The basic system is (φ(s) M + K) û = φ(s) / s · M u₀, where s = z + κ and φ is the symbol of the
memory. Each feature of the model then adds or changes terms.
"""

import numpy as np

from ..core.evolution import Evolution
from ..core.system import Rates, System
from ..core.terms import Term, memory_kernel, memory_symbol, one
from ..linalg import Solver, StiffnessMap
from ..spaces.discrete.discretisation import Discretisation
from ..spaces.discrete.remainder import remainder
from ..spaces.stated.loads import FIRST_INSTANT, Forms
from ..temporal.laplace.diffusive import DiffusivePoles
from .aging import with_age
from .derivatives import with_derivatives
from .exit import with_exit
from .forward import run_forward
from .local_time import with_local_time
from .memories import memory_on
from .model import Model
from .reaction import reaction_on
from .resetting import with_reset
from .varying_kappa import with_varying_kappa


def discretise(model: Model, space: Discretisation) -> System:
    """Return the system of a `model`, on a `space` that was made from its generator."""
    evolution = _evolution(model, space)
    steady = [each for each in model.kappas if each.is_steady]
    system = System(
        left=(Term(one, StiffnessMap(space.matrices)), Term(memory_symbol, space.mass)),
        right=(Term(memory_kernel, evolution.start),),
        output=(),
        singularities=DiffusivePoles(),
        rates=Rates(
            memory_on(space, model.memory),
            np.float64(0),
            sum(map(space.values, steady), space.values(model.potential)),
        ),
        evolution=evolution,
        solver=Solver(space.matrices),
    )
    if model.terms:
        system = with_derivatives(system, model, space)
    if model.reset:
        system = with_reset(system, model.reset[0], space.density_load(model.reset[1]))
    if model.age:
        system = with_age(system, model.age)
    if model.contact is not None:
        system = with_local_time(system, space, model.contact)
    system = system.weighed(model.rate)
    if model.absorber:
        system = with_exit(system, space.exit_load(model.absorber.wall))
    if model.forward:
        system = run_forward(system, model.mobile)
    varying = [each for each in model.kappas if not each.is_steady]
    return with_varying_kappa(system, space, varying) if varying else system


def _evolution(model: Model, space: Discretisation) -> Evolution:
    """Return the model's initial value, forcing and nonlinear terms on a `space`."""
    initial = space.matrices.quadrature.solve_mass(space.load(model.initial))
    values = space.unprojected(model.initial)
    tables = [each.record for each in model.kappas if each.record]
    tables += [record for field in space.varying for record in field.tables]
    tables += model.load.tables if isinstance(model.load, Forms) else []
    evolution = Evolution(
        space.mass,
        initial,
        space.matrices.sample(initial) if values is None else values,
        space.forcing(model.sources, model.load),
        None if model.reaction is None else reaction_on(model.reaction, space),
        remainder(space, model.load),
        tables=tuple(tables),
    )
    if evolution.remainder:  # a space refined for mesh_tol may refuse what the user's accepted
        evolution.remainder.check(initial, FIRST_INSTANT)
    return evolution
