"""Check what `Solution.sensitivity` is asked for, before any work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...job import Answer
from ...memories.families import PowerLaw
from ...memories.varying import MemoryField
from ...spaces.discrete.generated import Generated
from ..quantity import MOBILE

POINTWISE = "kappa", "alpha", "initial", "source"  # they multiply u or 1, and are no part of L
_NAMES = "diffusivity", *POINTWISE, "drift", "robin", "membrane"


class Coefficient(NamedTuple):
    """A coefficient to differentiate by: its `name`, and the `number` of its species.

    The name is one of `_NAMES`, or "exchange".
    """

    name: str
    number: int


def require_supported(answer: Answer | None, quantity: str) -> Answer:
    """Return `answer`, or raise if `sensitivity` does not support its problem or `quantity`."""
    if answer is None:
        raise ValueError(
            "sensitivity solves the adjoint problem, and a solution that was pickled, copied, "
            "loaded or interrupted does not have it. Call sensitivity before you store it."
        )
    model, evolution = answer.job.model, answer.system.evolution
    if quantity not in ("u", MOBILE) or answer.job.frequencies is not None:
        raise ValueError(
            "sensitivity needs a result of solve, not one of response or of a PathFunctional. A "
            "survival is the solution of a Problem with initial=1."
        )
    if model.generator is None:
        raise ValueError(
            "sensitivity needs LDG, Continuous or Species of them; an Operator has only a matrix, "
            "and no coefficients, and so has Levy. State the problem on one of those, or take "
            "differences of two solutions."
        )
    if evolution.varying:
        raise ValueError(
            f"sensitivity needs a linear problem whose L and kappa do not depend on t, but "
            f"{evolution.varying} depends on u or t. Take differences of two solutions instead."
        )
    if cause := model.change_of_clock or (model.terms and "terms, or alpha above 1"):
        raise ValueError(
            f"sensitivity does not serve a problem with {cause}. Take differences of two "
            "solutions instead."
        )
    return answer


def species_of(answer: Answer) -> list[Generated]:
    """Return the discretisation of each species, or the only one."""
    return [part for part in answer.space.parts if isinstance(part, Generated)]


def coefficients(to: object, answer: Answer, own: int) -> dict[str, Coefficient]:
    """Return the coefficient for each name in `to`; without a prefix, of the species `own`."""
    keys = [to] if isinstance(to, str) else to
    if not isinstance(keys, Sequence) or not keys or not all(isinstance(k, str) for k in keys):
        raise TypeError(
            f"to must be a name such as 'diffusivity', or a list of them; got {to!r:.60}."
        )
    return {key: _checked(key, _named(key, answer, own), answer) for key in keys}


def _named(key: str, answer: Answer, own: int) -> Coefficient:
    """Return the coefficient that a `key` such as "kappa" or "other.kappa" names."""
    species = answer.space.components.names
    prefix, _, name = key.rpartition(".")
    if species and key == "exchange":
        return Coefficient(key, own)
    if species and name == "exchange":
        raise ValueError(f"to={key!r} has a prefix, but the exchange is shared. Give 'exchange'.")
    if name not in _NAMES:
        known = ", ".join(map(repr, _NAMES + ("exchange",) * bool(species)))
        raise ValueError(f"to={key!r} names no coefficient of this problem. Choose from {known}.")
    if prefix and prefix not in species:
        remedy = f"Choose from {', '.join(map(repr, species))}" if species else f"Give {name!r}"
        raise ValueError(f"to={key!r} names the species {prefix!r}, and there is none. {remedy}.")
    return Coefficient(name, species.index(prefix) if prefix else own)


def _checked(key: str, coefficient: Coefficient, answer: Answer) -> Coefficient:
    """Return `coefficient`, or raise if the problem has no such coefficient to vary."""
    name, part = coefficient.name, species_of(answer)[coefficient.number]
    if name == "alpha" and not _has_power_law(answer, coefficient.number):
        raise ValueError(
            f"to={key!r} needs a power law, given as alpha=, and not {answer.system.memory!r}. "
            "For the parameters of another memory, take differences of two solutions."
        )
    if name in ("diffusivity", "drift") and part.is_immobile:
        raise ValueError(
            f"to={key!r} belongs to an immobile species, with diffusivity=0. Name a mobile one, as "
            f"in '<species>.{name}', or give it a small diffusivity."
        )
    kinds = {wall.condition.kind for wall in (*part.medium.walls, *part.medium.membranes)}
    if name in ("robin", "membrane") and name not in kinds:
        raise ValueError(
            f"to={key!r} needs a space with {name}=, and this has none. Give one; its coefficient "
            "may be 0."
        )
    return coefficient


def _has_power_law(answer: Answer, number: int) -> bool:
    """Return whether the memory of the species `number` is a power law everywhere."""
    memory = answer.system.memory
    if not isinstance(memory, MemoryField):
        return isinstance(memory, PowerLaw)
    values = np.split(memory.values, len(answer.space.parts))[number]
    return not memory.kinds or all(
        isinstance(memory.member(v), PowerLaw) for v in np.unique(values)
    )
