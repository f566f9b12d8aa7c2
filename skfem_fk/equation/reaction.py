"""Call a user's reaction on the values of u at the quadrature points."""

from dataclasses import replace
from functools import partial

from ..checks.types import Reaction, Values
from ..core.nonlinear import PointwiseTerm
from ..fields.callables import call
from ..fields.components import Components
from ..fields.state import SpeciesValues, species_number
from ..geometry.points import Points
from ..spaces.discrete.discretisation import Discretisation


def reaction_on(reaction: Reaction, space: Discretisation) -> PointwiseTerm:
    """Return the user's `reaction` as a function of t and of u at the quadrature points."""
    points = replace(space.points, are_extra=True)  # NaN is allowed: the time methods handle it
    components = space.components
    return PointwiseTerm(partial(reaction_rates, reaction, components, points), components.rows)


def reaction_rates(
    reaction: Reaction, components: Components, points: Points, u: Values, t: float
) -> Values:
    """Return the user's `reaction` at the `points`, in the shape of `u`.

    `u` holds the values at those points, with one row for each of the `components`.
    """
    rows, names = u.reshape(-1, *points.shape), components.names
    rows.flags.writeable = False
    given = components.nested(rows)
    if names:
        given = SpeciesValues.of(rows, lambda name: rows[species_number(name, names)])
    try:
        result = call("reaction", reaction, given, points.x, t)
    except AttributeError as error:
        if "numpy.ndarray" not in str(error):
            raise
        raise TypeError(
            f"reaction gets only the values of u, as a plain array: {error}. A term with a "
            "derivative of u is a form: a LinearForm for load=, or if it is linear, a drift or a "
            "BilinearForm for with_form."
        ) from error
    return components.stacked("reaction", result, points).reshape(u.shape)
