"""Take the Jacobian for Newton's method, and decide when a new one is worth its cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....checks.types import Coefficients
from ....core.evolution import Evolution
from ....core.norms import ComponentNorms
from ..stages import Stages
from .corrections import Corrections, Jacobian


class JacobianPolicy:
    """Supplies the `corrections` with them. Work is counted in evaluations of the terms in u.

    One is kept until the evaluations that it has `wasted`, beyond two for each stage of a solve,
    would have paid for a new one. The slopes of a reaction cost little, so they are taken anew for
    every step that loses no factorisation by it.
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
        """Those of the components, as the Jacobian in use knows them."""
        return self.corrections.jacobian.sizes

    def iterations(self, linear: Stages) -> float:
        """Return how many it takes to finish a solve with a new Jacobian, its own cost included."""
        return 2 + self.evaluations / len(linear.times) + self.corrections.cost

    def prepare(self, linear: Stages, states: np.ndarray, sizes: np.ndarray) -> bool:
        """Choose the Jacobian for a new step, and return whether it was taken at its `states`."""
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
        """Take it at a `stage` of the `states`, or in their middle. There u moves some `way`."""
        stage, remainder = len(states) // 2 if stage is None else stage, self.evolution.remainder
        u, t = states[stage], float(linear.times[stage])
        entries = (
            remainder.jacobian(u, t, self.components.spread(sizes), way) if remainder else None
        )
        slopes, local = self.slopes(u, t, sizes, way)
        self.corrections.jacobian, self.wasted = Jacobian(sizes, slopes, entries, local), 0

    def forget(self) -> None:
        """Do not use again what a failed step has left."""
        self.wasted = np.inf

    def slopes(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None = None
    ) -> tuple[Any, Any]:
        """Return those of the reaction, and the `local` ones of a `Jacobian`, or None."""
        reaction, remainder, t = self.evolution.reaction, self.evolution.remainder, float(t)
        slopes, sample = None, self.components.matrices.sample
        if reaction:
            values, moving = (sample(u), None) if way is None else sample(np.array([u, way]))
            slopes = reaction.slopes(values, t, sizes[self.components.of_rows], moving)
        if not remainder or (of_forms := remainder.cell_slopes(u, t, sizes, way)) is None:
            return slopes, slopes
        points = np.zeros(self.components.matrices.quadrature.dx.shape[1])
        return slopes, of_forms + (points if slopes is None else slopes)
