"""Compute the Jacobian for Newton's method, and decide when a new one is worth its cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....checks.types import Coefficients
from ....core.evolution import Evolution
from ....core.norms import ComponentNorms
from ..stages import Stages
from .corrections import Corrections, Jacobian


class JacobianPolicy:
    """Computes Jacobians, and hands them to `corrections`, the solver of the linear systems.

    Work is counted in evaluations of the terms in u; a new Jacobian takes `evaluations` of them.
    Those that a solve needs beyond two for each stage count as `wasted`, and a Jacobian is kept
    until the waste would have paid for a new one. The slopes of a reaction cost little, so they are
    computed again for every step, unless that would discard a usable factorisation.
    """

    def __init__(
        self, evolution: Evolution, components: ComponentNorms, corrections: Corrections
    ) -> None:
        self.evolution, self.components, self.corrections = evolution, components, corrections
        remainder, reaction = evolution.remainder, evolution.reaction
        self.evaluations = max(
            remainder.evaluations if remainder else 0, 1 + reaction.rows if reaction else 0
        )
        self.wasted = np.inf

    @property
    def sizes(self) -> np.ndarray:
        """The sizes of the components for which the current Jacobian was computed."""
        return self.corrections.jacobian.sizes

    def iterations(self, linear: Stages) -> float:
        """Return the cost, in iterations, of taking a new Jacobian and finishing the solve."""
        return 2 + self.evaluations / len(linear.times) + self.corrections.cost

    def prepare(self, linear: Stages, states: np.ndarray, sizes: np.ndarray) -> bool:
        """Choose the Jacobian for a new step, and return whether it was renewed at `states`."""
        corrections = self.corrections
        keeps = corrections.keeps_factors(linear) and not corrections.matrices.structure.is_small
        is_worn = self.wasted > self.evaluations + keeps * corrections.cost * len(linear.times)
        if is_worn or not (keeps or self.evolution.remainder):
            self.renew(linear, states, sizes)
            return True
        if self.evolution.reaction and not keeps:
            slopes, local = self.slopes(states[-1], linear.times[len(states) // 2], sizes)
            corrections.jacobian = replace(corrections.jacobian, slopes=slopes, local=local)
        return False

    def renew(
        self,
        linear: Stages,
        states: np.ndarray,
        sizes: np.ndarray,
        stage: int | None = None,
        way: Coefficients | None = None,
    ) -> None:
        """Compute a new Jacobian at one `stage` of the `states`, by default the middle one.

        `sizes` are the sizes of the components, and `way` is the direction in which u is moving.
        Both guide the difference quotients.
        """
        stage, remainder = len(states) // 2 if stage is None else stage, self.evolution.remainder
        u, t = states[stage], float(linear.times[stage])
        entries = (
            remainder.jacobian(u, t, self.components.spread(sizes), way) if remainder else None
        )
        slopes, local = self.slopes(u, t, sizes, way)
        self.corrections.jacobian, self.wasted = Jacobian(sizes, slopes, entries, local), 0

    def forget(self) -> None:
        """Make the next step renew the Jacobian, since that of a failed step cannot be trusted."""
        self.wasted = np.inf

    def slopes(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None = None
    ) -> tuple[Any, Any]:
        """Return the reaction's ∂r_i/∂u_j at `u`, alone and with the slopes of forms added.

        They are the `slopes` and `local` of a `Jacobian`, shaped (i, j, cells, points). Either may
        be None.
        """
        reaction, remainder, t = self.evolution.reaction, self.evolution.remainder, float(t)
        slopes, sample = None, self.components.matrices.sample
        if reaction:
            values, moving = (sample(u), None) if way is None else sample(np.array([u, way]))
            slopes = reaction.slopes(values, t, sizes[self.components.of_rows], moving)
        if not remainder or (of_forms := remainder.cell_slopes(u, t, sizes, way)) is None:
            return slopes, slopes
        points = np.zeros(self.components.matrices.quadrature.dx.shape[1])
        return slopes, of_forms + (points if slopes is None else slopes)
