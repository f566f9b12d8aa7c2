"""Resetting: at a rate r, a path starts afresh from a density ρ, and so does its wait.

Until its first reset, a path acts as one that also decays at the rate r. Afterwards it is a path
that starts from ρ. So, with s = z + κ + r and the memory's symbol φ, the transform solves

    (φ(s) − L) û = φ(s) / s · (u₀ + r ∫ ρ û).

The integral moves to the left side, as one more term, of rank one.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..checks.arguments import not_negative
from ..checks.types import Load
from ..core.resolve import Resolvent
from ..core.system import System
from ..core.terms import Term, memory_kernel
from ..fields.delta import warn_if_a_place
from ..linalg import FINEST_SOLVE, RankOne
from ..spaces.discrete.discretisation import Discretisation
from ..temporal.laplace.decay import HARMLESS_DECAY
from ..temporal.laplace.diffusive import DiffusivePoles
from .model import Model, require_independent_paths

# The greatest height of a pole, in units of the rate r. At a pole |r ∫ ρ b| = 1, where the
# transform b of the survival probability is at most about 2 / |Im z|.
_REACH = 3
_SLACK = 0.1  # the accuracy to which the rightmost pole is located, in units of 1 / the last time


def read_reset(model: Model, space: Discretisation, reset: object) -> Model:
    """Check the user's `reset`, and return `model` with it; or unchanged if its rate is 0."""
    if reset is None:
        return model
    if model.age:
        raise ValueError("age does not go with reset, which restarts the clock. Leave one out.")
    require_independent_paths("reset", model, space)
    if not isinstance(reset, tuple | list) or len(reset) != 2:
        raise TypeError(f"reset must be a pair such as (2, Delta(0.5)); got {reset!r:.60}.")
    rate = not_negative("the rate of reset", reset[0])
    where = space.field("reset", reset[1], masses=True)
    space.density_load(where)  # so that a bad density fails early
    warn_if_a_place("reset[1]", reset[1], space.basis.mesh.p)
    if space.is_adjoint:
        space.require_spreading("reset", reset[1])
    return replace(model, reset=(rate, where)) if rate else model


def with_reset(system: System, rate: float, density: Load) -> System:
    """Return `system` with resetting at `rate`; `density` is the load of the restart density."""
    restart = Term(memory_kernel, RankOne(system.mass, -rate * density, total=-rate))
    return replace(
        system.in_time(obstacle="reset"),
        left=(*system.left, restart),
        singularities=RenewalPoles(rate),
        rates=replace(system.rates, kappa=system.kappa + rate),
    )


@dataclass(frozen=True)
class RenewalPoles(DiffusivePoles):
    """The singularities of a system with resetting at a `rate`.

    The term of rank one moves poles to the right of the cut, and up to a few times the rate above
    the real axis.
    """

    rate: float

    def abscissa(self, system: System) -> float:
        return super().abscissa(system) + self.rate

    def poles(self, system: System, shift: float, first: float, last: float) -> np.ndarray:
        return super().poles(system, shift, first, last) + 1j * _REACH * self.rate

    def decay(self, system: System, end: float) -> float:
        """Return how far left of the `abscissa` the real pole lies; negative if to its right.

        That pole is the zero of the denominator 1 − r ∫ ρ b, where b is the transform of the
        survival probability. No pole lies further right, since r ∫ ρ b is the transform of a
        positive function.
        """
        from scipy.optimize import brentq  # slow to import, and rarely needed

        if not end:
            return 0.0
        system = replace(system, rates=replace(system.rates, kappa=np.real(system.kappa)))
        if not system.has_real_operator:  # then only the radius of the poles is known
            return -_REACH * self.rate if super().abscissa(system) else 0.0
        centre = self.abscissa(system) - np.min(system.kappa)

        @cache
        def denominator(decay: float) -> float:
            resolvent = Resolvent.at_node(system, -decay, FINEST_SOLVE, centre)
            return float(resolvent.denominators[0].real)

        slack = _SLACK / end
        least, most = -slack, max(self.rate + super().decay(system, end) - slack, 0.0)
        if denominator(most) <= 0:
            while denominator(least) <= 0:
                least *= 2
            most = brentq(denominator, least, most, xtol=slack) - slack
        return 0.0 if -1 < most * end < HARMLESS_DECAY else most
