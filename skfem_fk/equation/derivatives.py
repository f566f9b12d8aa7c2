"""A sum of time derivatives, Σ A ∂^a u = L u + data, as given by the argument `terms`.

A derivative with the symbol φ(z), which is z^a for the order a, adds the term φ(z) A to the left
side. To the right side it adds φ(z) / z · A u(0), and for an order above 1 also φ(z) / z² · A
u′(0).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..checks.arguments import real_number, square_matrix
from ..checks.machine import ROUNDING
from ..checks.types import Load
from ..core.system import System, simplified
from ..core.terms import At, Datum, Term
from ..fields.expression import Expression
from ..linalg import Constrained, LinearMap, MassMap, SparseMap
from ..memories.derivative import Derivative
from ..memories.memory import Memory
from ..spaces.discrete.discretisation import Discretisation
from ..temporal.laplace.sectors import SectorPoles
from .memories import StatedMemory, is_above_one, read_memory
from .model import Model, require_uniform

_Coefficient: TypeAlias = Expression | sparse.csr_matrix


class SummedSymbols(Memory):
    """The memory Σ size · φ(s), summed over derivatives with the symbols φ.

    It stands in for the terms wherever only the magnitude of their sum matters.
    """

    def __init__(self, sizes: dict[Derivative, float]) -> None:
        self.sizes = sizes

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        return np.sum([size * each.symbol(s) for each, size in self.sizes.items()], axis=0)

    def __repr__(self) -> str:
        return f"terms of {' and '.join(map(repr, self.sizes))}"


def read_terms(
    space: Discretisation, alpha: object, memory: object, terms: object
) -> tuple[tuple[tuple[Derivative, _Coefficient], ...], Memory | StatedMemory]:
    """Return the user's non-zero `terms` as (derivative, coefficient) pairs, and a memory.

    The memory stands in for the sum of the terms. If the equation has one memory, or one order up
    to 1, there are no pairs and that memory is returned.
    """
    if terms is not None and (alpha is not None or memory is not None):
        raise ValueError("Give only one of alpha, memory and terms; a Memory can be a key.")
    if memory is None and is_above_one(alpha):
        terms = {real_number("alpha", alpha): 1}
    if terms is None:
        return (), read_memory(space, alpha, memory)
    if not isinstance(terms, Mapping) or not terms:
        raise TypeError(
            f"terms must be a dict of coefficients by order, such as {{2: 1, 1: 0.1}}; got "
            f"{terms!r:.60}."
        )
    stated = {_derivative(key): _coefficient(space, key, value) for key, value in terms.items()}
    sizes = {derivative: _size(space, each) for derivative, each in stated.items()}
    if not any(sizes.values()):
        raise ValueError("terms are all zero, so nothing depends on time. Use skfem.solve.")
    kept = tuple((derivative, each) for derivative, each in stated.items() if sizes[derivative])
    fields = [each for _, each in kept if isinstance(each, Expression)]
    require_uniform(space, "A field in terms", fields)
    if len(fields) < len(kept):
        _require_strong_dirichlet(space)
    # A matrix's entries say nothing of its slow modes, so matrices count only if there is no field.
    counted = [key for key, each in kept if isinstance(each, Expression) or not fields]
    return kept, SummedSymbols({key: sizes[key] * (key in counted) for key, _ in kept})


def with_derivatives(system: System, model: Model, space: Discretisation) -> System:
    """Return `system` with the model's `terms` in place of the memory's derivative."""
    left, right = [], []
    for derivative, coefficient in model.terms:
        operator, weight = _operator(system, space, coefficient)
        left.append(Term(partial(_symbol_over_power, derivative, 0), operator, weight))
        given = [model.initial, model.velocity] if derivative.order > 1 else [model.initial]
        for power, start in enumerate(filter(None, given), 1):
            load = _load_at_start(space, operator, weight, start)
            right.append(Term(partial(_symbol_over_power, derivative, power), Datum(load)))
    derivatives = [derivative for derivative, _ in model.terms]
    system = replace(system.in_time(obstacle="terms"), left=(system.left[0], *left))
    _require_regular(system)
    return replace(system, right=tuple(right), singularities=SectorPoles(system, derivatives))


def _symbol_over_power(derivative: Derivative, power: int, at: At) -> np.ndarray:
    """Return the factor φ(z) / z^power, where φ is the symbol of the `derivative`."""
    return derivative.symbol(at.z) / at.z**power


def _derivative(key: object) -> Derivative:
    """Check a `key` of the user's terms, and return the derivative that it stands for."""
    if isinstance(key, Memory):
        return Derivative(key)
    if isinstance(key, str):
        raise TypeError(
            f"terms has the key {key!r}, but a key is an order or a Memory. Put components and "
            f"subdomains inside a value, as in {{2: {{{key!r}: 1}}}}."
        )
    if not 0 < (order := real_number("An order in terms", key)) <= 2:
        raise ValueError(
            f"An order in terms, or alpha, must lie in (0, 2], not {order:g}. A term without a "
            "derivative belongs to L: use with_form."
        )
    return Derivative(order)


def _coefficient(space: Discretisation, key: object, value: object) -> _Coefficient:
    """Check a `value` of the user's terms, and return it as a matrix or as a field."""
    name, size = f"terms[{key!r}]", space.basis.N
    if sparse.issparse(value) or getattr(value, "shape", None) == (size, size):
        return square_matrix(name, value, size)
    return space.field(name, value)


def _size(space: Discretisation, coefficient: _Coefficient) -> float:
    """Return the typical magnitude of a `coefficient`, as a multiple of the mass matrix."""
    if isinstance(coefficient, Expression):
        return float(np.abs(space.values(coefficient)).mean())
    return float(abs(coefficient).sum() / abs(space.whole.mass).sum())


def _require_strong_dirichlet(space: Discretisation) -> None:
    """Refuse a matrix in `terms` if the space imposes Dirichlet data only weakly."""
    if space.has_dirichlet_data and not isinstance(space.matrices, Constrained):
        raise ValueError(
            "terms holds a matrix, and on LDG that does not know the wall's dirichlet values. Use "
            "Continuous, which fixes them at the nodes, or solve for u minus those values."
        )


def _require_regular(system: System) -> None:
    """Refuse a system whose left side is singular, so that some unknowns are undetermined.

    A mass term whose weight vanishes nowhere rules that out. Otherwise a sum of the matrices is
    tested.
    """
    terms = system.operators[1:]
    if any(type(each) is MassMap and np.abs(term.weight).min() for term, each in terms):
        return
    parts = [each.assembled(term.weight) for term, each in system.operators]
    # Scale the matrices to one size; the irrational factors keep them from cancelling.
    scaled = [
        (2 + k) ** 0.5 * part / (abs(part).max() or 1)
        for k, part in enumerate(parts)
        if part is not None
    ]
    if not system.matrices.is_regular(sum(scaled[1:], scaled[0]).tocsr()):
        raise ValueError(
            "terms and L leave some unknowns undecided. Give every component a derivative in "
            "time, or fix one of its unknowns."
        )


def _operator(
    system: System, space: Discretisation, coefficient: _Coefficient
) -> tuple[LinearMap, Any]:
    """Return the operator and the weight of the term with this `coefficient`.

    A matrix that is a multiple of M or of K is returned as such, since the fast solvers need that.
    """
    if isinstance(coefficient, Expression):
        return system.mass, simplified(space.values(coefficient))
    matrix, mass = space.restrict_matrix(coefficient), system.mass.assembled(1.0)
    if ratio := _ratio(matrix, mass):
        return system.mass, ratio
    if not space.varying and (ratio := _ratio(matrix, system.matrices.assembled())):
        return system.stiffness, ratio
    return SparseMap(matrix, system.matrices.quadrature), 1.0


def _ratio(matrix: sparse.spmatrix, other: sparse.spmatrix) -> complex:
    """Return the c for which `matrix` is c times the `other`, up to rounding; or else 0."""
    if not (square := abs(other).power(2).sum()):
        return 0.0
    ratio = matrix.multiply(other.conj()).sum() / square
    is_multiple = abs(matrix - ratio * other).sum(axis=1) <= ROUNDING * abs(matrix).sum(axis=1)
    return ratio if is_multiple.all() else 0.0


def _load_at_start(
    space: Discretisation, operator: LinearMap, weight: Any, start: Expression
) -> Load:
    """Return the load `weight` · `operator` · `start`, for the initial value or velocity."""
    matrices, load = space.matrices, space.load(start)
    if type(operator) is MassMap and not isinstance(weight, np.ndarray):
        return weight * load
    if type(operator) is MassMap and (values := space.unprojected(start)) is not None:
        return operator.load(weight * values)
    if (
        isinstance(operator, MassMap)
        or space.has_dirichlet_data
        or not isinstance(matrices, Constrained)
    ):
        return operator.apply(weight, matrices.quadrature.solve_mass(load))
    # The matrix may take derivatives, so the start must vanish on walls with zero Dirichlet values,
    # as it then does on every space alike.
    u = np.zeros_like(load)
    u[matrices.free] = matrices.condensed.quadrature.solve_mass(load[matrices.free])
    return operator.apply(weight, u)
