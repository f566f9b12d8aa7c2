"""Solve the linear systems of Newton's method by sparse factorisations, kept for reuse."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ....checks.types import Coefficients, Load, Shift
from ....core.norms import ComponentNorms, Grouping, usable_scales
from ....core.system import System
from ....linalg import LinearMap, MassMap, Pattern
from ..stages import Stages
from .corrections import Corrections, Jacobian

# A step with one shift keeps its factorisation if the shift changes by at most this share. With
# several shifts, the errors that this leaves in the modes would grow a hundredfold in the stages.
_NEAR = 0.1
_NULL = 1e-14  # a row's sum counts as zero below this share of the sum of its absolute entries


class Factorised(Corrections):
    """Solves for Newton's corrections with one factorisation for each mode.

    It solves for the correction u − v rather than for u, since rounding in J u would change the
    total mass in a closed domain.
    """

    def __init__(self, system: System, components: ComponentNorms) -> None:
        super().__init__(system, components)
        structure = self.matrices.structure
        self.cost = structure.factorisation_cost / structure.solve_cost
        self.shifts = np.empty(0)
        self.factorised: Jacobian | None = None
        self.pattern: Pattern | None = None

    def solve(
        self, linear: Stages, loads: np.ndarray, guesses: np.ndarray, accuracy: float
    ) -> np.ndarray:
        if self.factorised is not self.jacobian or not self.keeps_factors(linear):
            self._factorise(linear)
        self.system.solver.counts["solves"] += len(loads)
        stiffened = linear.to_modes @ self.apply_stiffness(linear.combine(guesses))
        defects = loads - linear.inertia_of(guesses) - stiffened
        return guesses + [invert(defect) for invert, defect in zip(self.inverses, defects)]

    def response(self, linear: Stages, load: Load, accuracy: float) -> Coefficients:
        return self.inverses[-1](load)

    def keeps_factors(self, linear: Stages) -> bool:
        new, old = linear.shifts, self.shifts
        if new is old or new.shape != old.shape:
            return new is old
        # Only a nonlinear step iterates, and so corrects the error of a nearby shift.
        may_differ = len(new) == 1 and self.system.evolution.has_terms_in_u
        near = _NEAR * may_differ
        return bool((np.abs(new - old) <= near * np.abs(old)).all())

    def apply_stiffness(self, rows: np.ndarray) -> np.ndarray:
        constrained, constant, means, images = self._constants
        if not constrained.nnz:
            return np.zeros(rows.shape)
        # Take a constant level out of each component, and apply the matrix to it separately.
        u = rows.real * constant
        levels = np.clip(0, means.reduced(np.minimum, u), means.reduced(np.maximum, u))
        rest = rows - self.components.spread(levels) * constant
        return (constrained @ rest.T).T + levels @ images

    @cached_property
    def _constants(self) -> tuple[sparse.csr_matrix, np.ndarray, Grouping, np.ndarray]:
        """What `apply_stiffness` needs to treat the constant part of each component exactly.

        That is K with the constraints; the coefficients of the function 1; the unknowns of that
        function, grouped by component; and for each component the product of the matrix with its
        function 1, in which mere rounding errors are set to zero.
        """
        matrix, components = self.stiffness + self.matrices.constraints, self.components
        constant = 1.0 * (self.matrices.quadrature.constant == 1)
        means = Grouping(np.where(constant, components.labels, components.count), components.count)
        ones = 1.0 * np.equal.outer(means.labels, range(components.count))
        images, terms = matrix @ ones, abs(matrix) @ ones
        return matrix, constant, means, (images * (np.abs(images) > _NULL * terms)).T

    def _factorise(self, linear: Stages) -> None:
        """Factorise shift M + K − J for each decoupled stage, and store the `inverses`."""
        jacobian, quadrature = self.jacobian, self.matrices.quadrature
        pattern = self.pattern = self.pattern or self._lay_out(linear)
        self.shifts, self.factorised = linear.shifts, jacobian
        self.inverses = []  # frees the old factors before the new ones are computed
        common = self.stiffness_entries
        if jacobian.entries is not None:
            common = common - pattern.entries(0, jacobian.entries)
        if jacobian.slopes is not None and linear.gains is None:
            common = common - pattern.entries(1, quadrature.coupled_entries(jacobian.slopes))
        scales = self.components.spread(usable_scales(jacobian.sizes))
        for mode, shift in enumerate(linear.shifts):
            entries = common + sum(self._entries(*pair) for pair in linear.inertia(shift))
            if jacobian.slopes is not None and linear.gains is not None:
                slopes = linear.by_row(linear.gains[mode], len(jacobian.slopes)) * jacobian.slopes
                entries = entries - pattern.entries(1, quadrature.coupled_entries(slopes))
            self.inverses.append(pattern.factorised(entries, scales))
        self.system.solver.counts["factorisations"] += len(linear.shifts)

    def _entries(self, factor: Shift, operator: LinearMap) -> np.ndarray:
        """Return the entries of `factor` times `operator`, in the common sparsity pattern."""
        assert self.pattern
        if not isinstance(factor, np.ndarray):
            return factor * self.unit_entries[operator]
        if type(operator) is MassMap:
            return self.pattern.entries(2, self.matrices.quadrature.entries(factor))
        # A mass matrix of the user's joins only unknowns that have the same factor.
        weighted = operator.assembled(factor)
        assert weighted is not None
        return np.asarray(weighted.tocsr()[self.pattern.rows, self.pattern.columns]).ravel()

    def _lay_out(self, linear: Stages) -> Pattern:
        """Return the sparsity pattern of Newton's matrix shift M + K − J, from all its parts.

        Part 0 is the remainder, part 1 the reaction, and part 2 is M with any weight. Then follow K
        and the operators of the time derivatives, whose entries are stored here too.
        """
        matrices, reaction = self.matrices, self.system.evolution.reaction
        operators = [operator for _, operator in linear.inertia(1.0)]
        own = [
            sparse.coo_matrix(each)
            for each in (self.stiffness, *(o.assembled(1.0) for o in operators))
        ]
        pattern = matrices.quadrature.pattern
        of_reaction = matrices.quadrature.coupled_places(reaction.rows) if reaction else pattern
        places = [self._places, of_reaction, pattern, *((each.row, each.col) for each in own)]
        size = matrices.size - len(matrices.fixed)
        union = Pattern(places, size, matrices.fixed, matrices.unit)
        self.stiffness_entries, *rest = (union.entries(3 + n, m.data) for n, m in enumerate(own))
        self.unit_entries = dict(zip(operators, rest))
        return union
