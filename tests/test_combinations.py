"""Run every pair of features, and hold its numbers against an independent solver.

A pair is either refused, and then listed in the manual's table of exceptions, or it agrees with
`interval_reference`. Only the public interface is used, and any warning fails the test. To lift a
refusal, take it out of the table.
"""

import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import interval_reference as reference
import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import skfem_fk as fk

TIMES = (0.2, 0.5)
POINTS = (0.1, 0.43, 0.7, 0.93)  # none is in a cell beside the point mass, which LDG cannot show

# Each feature claims some parts of a problem. Two that claim the same part are no pair.
OWN_MATRICES = {"space", "diffusivity", "membrane", "walls"}
PATHS = {"reading", "initial", "reaction", "load", "forward", "method", "checkpoint"}
FEATURES = {
    "Continuous": {"space", "membrane"},
    "Operator": OWN_MATRICES,
    "mass matrix": OWN_MATRICES,
    "Species": {"space"},
    "immobile": {"space"},
    "membrane": {"membrane"},
    "D(u, x, t)": {"diffusivity"},
    "D(x, t)": {"diffusivity"},
    "wall data": {"walls"},
    "alpha(x)": {"memory"},
    "MultiRate": {"memory"},
    "kappa(x)": {"kappa"},
    "kappa(x, t)": {"kappa"},
    "Delta": {"initial"},
    "reaction": {"reaction"},
    "load vector": {"load"},
    "load(w.u)": {"load"},
    "forward": {"forward"},
    "Contour": {"method"},
    "L1": {"method"},
    "CQ": {"method"},
    "points": {"points"},
    "mesh_tol": {"mesh_tol"},
    "checkpoint": {"checkpoint"},
    "flux": {"reading"},
    "reset": {"reset"},
    "age": {"age"},
    "PathFunctional": PATHS,
    "end": PATHS,
    "LocalTime": PATHS | {"kappa"},
}
PAIRS = [pair for pair in combinations(FEATURES, 2) if not FEATURES[pair[0]] & FEATURES[pair[1]]]
FUNCTIONALS = {"PathFunctional", "end", "LocalTime"}
OPERATORS = {"Operator", "mass matrix", "mass field"}
VARYING_D = {"D(u, x, t)", "D(x, t)"}
NEED_STEPS = VARYING_D | {"reaction", "load(w.u)", "kappa(x, t)"}


def pairs_in_the_manual():
    """Return the pairs that the table "What goes with what" names, as sets."""
    page = (Path(__file__).parent.parent / "docs" / "equations.md").read_text(encoding="utf-8")
    table = page.partition("Does not go with")[2].split("\n\n")[0]
    rows = [re.findall("`(.*?)`", row) for row in table.splitlines()]
    return {frozenset((row[0], other)) for row in rows for other in row[1:]}


REFUSED = pairs_in_the_manual()
# Some features inherit the exceptions of others.
HEIRS = {"age": "reset", "CQ": "L1", "end": "PathFunctional", "LocalTime": "PathFunctional"}
for heir, other in HEIRS.items():
    REFUSED |= {pair - {other} | {heir} for pair in REFUSED if other in pair}

# ------------------------------------------------------------------ the equation of some features


def sink(u, x, t):
    return -(1 + x + t) * u**2 / (1 + u**2)


def saturating_source(u, x, t):
    return (x + t) / (1 + u**2)


# The drift makes L unsymmetric, so that a missing transpose shows. The initial value does not
# vanish on the absorbing wall, and no coefficient is 1.
PLAIN = reference.Equation(
    memory=reference.PowerLaw(lambda x: 0.7 + 0 * x),
    initial=lambda x: 1 + x,
    kappa=lambda x: 0.4 + 0 * x,
    diffusivity=0.6,
    drift=0.8,
)
EXCHANGE = ((-2.0, 2.0), (0.5, -0.5))
CAPACITY = {"capacity": lambda x: 1.5 + x}
PATH_DEFAULTS = {"initial": np.ones_like, "kappa": lambda x: 2 - x}  # κ is the potential
CHANGES = {
    "mass matrix": CAPACITY,
    "mass field": CAPACITY,
    "Species": {"second_diffusivity": 0.3, "exchange": EXCHANGE},
    "immobile": {"second_diffusivity": 0.0, "exchange": EXCHANGE},
    "membrane": {"permeability": 1.5},
    "D(u, x, t)": {"diffusivity": lambda u, x, t: 0.8 - 0.3 / (1 + u**2)},
    "D(x, t)": {"diffusivity": lambda u, x, t: 0.6 + t * (1 - x / 2)},
    "wall data": {"influx": (0.5, 2.0)},
    "alpha(x)": {"memory": reference.PowerLaw(lambda x: 0.6 + x / 4)},
    "MultiRate": {"memory": reference.ImmobileZone(rate=2.0, capacity=1.5)},
    "kappa(x)": {"kappa": lambda x: 2 * x**2},
    "kappa(x, t)": {"kappa_in_time": lambda x, t: 3 * x * np.cos(4 * t)},
    "Delta": {"initial": 0.25},
    "reaction": {"reaction": sink},
    "load vector": {"source": lambda x: 2 - x**2},
    "load(w.u)": {"reaction": saturating_source},
    "forward": {"forward": True},
    "reset": {"reset_rate": 1.5, "reset_density": lambda x: 1 + 2 * x},
    "age": {"age": 0.8},
    "end": {"initial": lambda x: 0.5 + x**2},
    "LocalTime": {"kappa": np.zeros_like, "contact": 1.0},
}


def equation_of(features):
    """Return `PLAIN` with the `CHANGES` of `features`; the other features leave it as it is."""
    changes = dict(PATH_DEFAULTS) if features & FUNCTIONALS else {}
    for name in CHANGES:
        if name in features:
            changes |= CHANGES[name]
    if features >= {"reaction", "load(w.u)"}:
        changes["reaction"] = lambda u, x, t: sink(u, x, t) + saturating_source(u, x, t)
    return replace(PLAIN, **changes)


# --------------------------------------------------------------------- the same, said to skfem_fk


def field(function):
    """Turn a function of the coordinate into one of scikit-fem's array of points."""
    return lambda x: function(x[0])


def is_continuous(features):
    """Return whether the elements are continuous ones; by default they are those of `LDG`.

    A varying D is several times as dear on `LDG`, so it meets that only where it has to.
    """
    if features & VARYING_D and not features & {"membrane", "mesh_tol"}:
        return True
    return bool(features & (OPERATORS | {"Continuous"}))


def basis_for(features):
    if "mesh_tol" in features:  # degree 2 is too coarse; 3 spares the dearest cases a round
        cells, degree = 4, 3 if features & (VARYING_D | {"load(w.u)"}) else 2
    else:
        cells, degree = (64 if is_continuous(features) else 8), 6
    element = skfem.ElementLineP2() if is_continuous(features) else fk.ElementLineLegendre(degree)
    places = {"left": 0, "skin": reference.MEMBRANE_AT, "right": 1}
    facets = {name: lambda x, at=at: x[0] == at for name, at in places.items()}
    mesh = skfem.MeshLine(np.linspace(0, 1, cells + 1))
    return skfem.Basis(mesh.with_boundaries(facets, boundaries_only=False), element)


def operator_for(features, equation, basis):
    @skfem.BilinearForm
    def stiffness(u, v, w):
        return equation.diffusivity * dot(grad(u), grad(v)) - equation.drift * grad(u)[0] * v

    @skfem.BilinearForm
    def storage(u, v, w):
        return equation.capacity(w.x[0]) * u * v

    mass = None
    if "mass matrix" in features:
        mass = storage.assemble(basis)
    if "mass field" in features:
        mass = field(equation.capacity)
    return fk.Operator(basis, stiffness.assemble(basis), basis.get_dofs("left"), mass=mass)


def space_for(features, equation, basis):
    if features & OPERATORS:
        return operator_for(features, equation, basis)
    medium = {"diffusivity": equation.diffusivity, "drift": equation.drift}
    if "D(u, x, t)" in features:
        medium["diffusivity"] = lambda u, x, t: equation.diffusivity(u, x[0], t)
    if "D(x, t)" in features:
        medium["diffusivity"] = lambda x, t: equation.diffusivity(None, x[0], t)
    if "membrane" in features:
        medium["membrane"] = {"skin": equation.permeability}
    if "wall data" in features:
        level, slope = equation.influx
        medium["neumann"] = {"right": fk.Record([0, 1], [level, level + slope])}
    kind = fk.Continuous if is_continuous(features) else fk.LDG
    space = kind(basis, dirichlet={"left": 0}, **medium)
    if equation.second_diffusivity is None:
        return space
    second = kind(basis, diffusivity=equation.second_diffusivity)
    return fk.Species({"first": space, "second": second}, equation.exchange)


def clock_for(features, equation):
    """Return the arguments that `Problem` and `PathFunctional` share."""
    memory = equation.memory
    if "MultiRate" in features:
        clock = {"memory": fk.MultiRate([memory.rate], [memory.capacity])}
    else:
        clock = {"alpha": field(memory.order) if "alpha(x)" in features else memory.order(0)}
    if "reset" in features:
        clock["reset"] = equation.reset_rate, field(equation.reset_density)
    if "age" in features:
        clock["age"] = equation.age
    return clock


def kappa_for(equation):
    """Return κ as a number if it is constant."""
    if equation.kappa_in_time:
        return lambda x, t: equation.kappa(x[0]) + equation.kappa_in_time(x[0], t)
    return equation.kappa(0) if equation.kappa is PLAIN.kappa else field(equation.kappa)


def problem_for(features, equation):
    basis = basis_for(features)
    space = space_for(features, equation, basis)
    data = {"kappa": kappa_for(equation), "forward": equation.forward}
    data["initial"] = fk.Delta(equation.initial) if "Delta" in features else field(equation.initial)
    if "reaction" in features:
        data["reaction"] = lambda u, x, t: sink(u, x[0], t)
    if "load vector" in features:
        vector = skfem.LinearForm(lambda v, w: equation.source(w.x[0]) * v).assemble(basis)
        data["load"] = np.tile(vector, len(equation.exchange))
    if "load(w.u)" in features:

        def one_species(v, w):
            return saturating_source(w.u, w.x[0], w.t) * v

        def two_species(first, second, w):
            return sum(saturating_source(u, w.x[0], w.t) * v for u, v in zip(w.u, (first, second)))

        data["load"] = skfem.LinearForm(one_species if len(equation.exchange) == 1 else two_species)
    return fk.Problem(space, **clock_for(features, equation), **data)


def functional_for(features, equation):
    space = space_for(features, equation, basis_for(features))
    potential = fk.LocalTime("right") if "LocalTime" in features else kappa_for(equation)
    end = {"end": field(equation.initial)} if "end" in features else {}
    return fk.PathFunctional(space, potential=potential, **clock_for(features, equation), **end)


def takes_few_steps(features):
    """Return whether L2 stands in for the default method, which would take seconds."""
    return features >= {"D(x, t)", "membrane"} or ("mesh_tol" in features and features & VARYING_D)


def options_for(features):
    """Return the keywords of `solve`, or of a functional's method."""
    options = {"tol": 1e-4 if features & NEED_STEPS else 1e-9}
    if "checkpoint" in features:
        options["checkpoint"] = "run.npz"
    if "checkpoint" in features and not features & (NEED_STEPS | {"reset", "age"}):
        options |= {"method": fk.Adaptive(), "tol": 1e-5}  # the default would not step, or save
    if takes_few_steps(features):
        options["method"] = fk.L2(16)
    if "Contour" in features:
        options["method"] = fk.Contour()
    if "L1" in features:
        options["method"] = fk.L1(60 if features & NEED_STEPS else 200)
    if "CQ" in features:
        options["method"] = fk.CQ(80)
    if "points" in features:
        options["points"] = POINTS
    if "mesh_tol" in features:
        options["mesh_tol"] = 1e-3 if takes_few_steps(features) else 1e-4
    return options


# --------------------------------------------------------------------------------- the comparison


def wall_readings(features):
    """Return which of `flux` and `outflow` the manual offers, or the features ask for."""
    if features & OPERATORS:
        return ["flux"] if "flux" in features else []
    without_flux = {"age", "LocalTime"}
    if "forward" in features:
        without_flux |= {"wall data", "alpha(x)", "D(x, t)"}
    has_flux = "flux" in features or not features & without_flux
    return ["flux"] * has_flux + ["outflow"] * ("forward" in features)


def found_by_the_library(features):
    """Return the readings by name. Values at `POINTS` are shaped (times, species, points)."""
    equation, options = equation_of(features), options_for(features)

    def species(solution):
        is_single = equation.second_diffusivity is None
        return [solution] if is_single else [solution["first"], solution["second"]]

    def values(solution):
        return np.stack([each.probe(POINTS) for each in species(solution)], axis=1)

    found = {}
    if features & FUNCTIONALS:
        paths = functional_for(features, equation)
        solution = paths.moment(1, TIMES, **options)
        found["mean"] = values(paths.mean(TIMES, **options))
    else:
        solution = fk.solve(problem_for(features, equation), TIMES, **options)
    found["values"] = values(solution)
    for name in wall_readings(features):
        found[name] = getattr(species(solution)[0], name)("left")
    return found


def found_by_the_reference(features):
    """Return the same readings as `found_by_the_library`."""
    found = {}
    if features & FUNCTIONALS:
        survival, result = reference.survival_and_moment(equation_of(features), TIMES)
        found["mean"] = result.probe(POINTS) / survival.probe(POINTS)
    else:
        result = reference.solve(equation_of(features), TIMES)
    found["values"] = result.probe(POINTS)
    for name in wall_readings(features):
        found[name] = getattr(result, name)()
    return found


def relative_errors(features):
    """Return the largest error of each reading, relative to its largest value at the same time."""
    found, errors = found_by_the_library(features), {}
    for name, expected in found_by_the_reference(features).items():
        assert found[name].shape == expected.shape
        error = abs(found[name] - expected).reshape(len(TIMES), -1).max(axis=1)
        errors[name] = (error / abs(expected).reshape(len(TIMES), -1).max(axis=1)).max()
    return errors


def allowed_error(features, reading):
    """Return the largest of the limits that apply. The comments say what sets each."""
    limits = [
        (1e-9, True),  # the tolerance of the inversion
        (1e-8, features >= {"forward", "kappa(x)"} and reading == "flux"),  # the mesh, for ∇g
        (3e-8, features & FUNCTIONALS),  # the reference's difference quotient
        (1e-8, is_continuous(features)),  # P2 elements, whose flux converges faster
        (2e-6, is_continuous(features) and reading in ("values", "mean")),  # than their values
        (3e-6, "age" in features and reading == "mean"),  # the mesh, for a steep quotient
        (1e-5, "checkpoint" in features),  # the tolerance of Adaptive
        (1e-4, features & NEED_STEPS),  # the same, and the reference's steps
        (2e-4, "mesh_tol" in features),  # that tolerance, which is for the L² norm
        (2e-4, features >= {"D(u, x, t)", "Delta"}),  # no mesh resolves D(u) at the start
        (1.5e-3, "L1" in features),  # its 200 steps
        (4e-3, "L1" in features and features & NEED_STEPS),  # its 60 steps
        (1e-3, "CQ" in features),  # its 80 steps
        (6e-3, takes_few_steps(features)),  # the 16 steps of L2
    ]
    return max(limit for limit, applies in limits if applies)


def assert_agreement(features):
    for reading, error in relative_errors(features).items():
        assert error < allowed_error(features, reading), reading


@pytest.fixture(autouse=True)
def folder_for_checkpoints(request, monkeypatch):
    if "checkpoint" in request.node.name:
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))


@pytest.mark.parametrize("pair", [p for p in PAIRS if frozenset(p) not in REFUSED], ids=" + ".join)
def test_pair_agrees_with_the_reference(pair):
    assert_agreement(set(pair))
    assert "checkpoint" not in pair or Path("run.npz").is_file()


@pytest.mark.parametrize("pair", [p for p in PAIRS if frozenset(p) in REFUSED], ids=" + ".join)
def test_pair_is_refused(pair):
    with pytest.raises((TypeError, ValueError)) as refusal:
        found_by_the_library(set(pair))
    # It is the library that says no, and not numpy that stumbles.
    origin = refusal.traceback[-1]
    assert Path(origin.path).is_relative_to(Path(fk.__file__).parent)
    assert origin.frame.code.fullsource[origin.lineno].lstrip().startswith("raise")


def test_every_pair_in_the_table_is_tried():
    assert len(pairs_in_the_manual()) > 15
    assert pairs_in_the_manual() <= set(map(frozenset, PAIRS))


@pytest.mark.parametrize("mass", ["mass field", "mass matrix"])
@pytest.mark.parametrize(
    "others",
    [("reset",), ("reset", "forward"), ("reset", "PathFunctional"), ("end",)],
    ids=" + ".join,
)
def test_paths_with_a_mass(mass, others):
    """The matrix is that of the field, so the reference can judge either."""
    assert_agreement({mass, *others})
