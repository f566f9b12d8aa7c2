"""Run every pair of features, and hold the manual's table of exceptions against the outcome."""

import re
import warnings
from itertools import combinations
from pathlib import Path

import pytest
import skfem
from skfem.models import laplace, mass

import skfem_fk as fk

MESH = skfem.MeshLine().refined().with_boundaries({"skin": lambda x: x[0] == 0.5}, False)
MESH = MESH.with_boundaries({"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1})
MODAL, NODAL = (
    skfem.Basis(MESH, fk.ElementLineLegendre(2)),
    skfem.Basis(MESH, skfem.ElementLineP2()),
)


def operator(**options):
    return lambda **medium: fk.Operator(NODAL, laplace.assemble(NODAL), [0], **options)


def species(**other):
    return lambda **medium: fk.Species(
        {"a": fk.LDG(MODAL, **medium), "b": fk.LDG(MODAL, **other)}, [[-1, 1], [1, -1]]
    )


PATHS = dict.fromkeys(["reading", "initial", "reaction", "load", "forward", "method", "checkpoint"])
# What each feature sets. Two that set the same thing are no pair.
FEATURES = {
    "Continuous": {"space": lambda **medium: fk.Continuous(NODAL, **medium), "membrane": None},
    "Operator": {"space": operator(), "diffusivity": 1, "membrane": None, "neumann": None},
    "mass matrix": {
        "space": operator(mass=mass.assemble(NODAL)),
        **{"diffusivity": 1, "membrane": None, "neumann": None},
    },
    "Species": {"space": species()},
    "immobile": {"space": species(diffusivity=0)},
    "membrane": {"membrane": {"skin": 1}},
    "D(u, x, t)": {"diffusivity": lambda u, x, t: 1 + u**2 / 10},
    "D(x, t)": {"diffusivity": lambda x, t: 1 + t},
    "wall data": {"neumann": {"right": fk.Record([0, 1], [0, 1])}},
    "alpha(x)": {"alpha": lambda x: 0.6 + x[0] / 4},
    "MultiRate": {"alpha": None, "memory": fk.MultiRate([1], [1])},
    "kappa(x)": {"kappa": lambda x: x[0]},
    "Delta": {"initial": fk.Delta(0.5)},
    "reaction": {"reaction": lambda u, x, t: -(u**2) / 10},
    "load vector": {"load": "vector"},
    "load(w.u)": {
        "load": skfem.LinearForm(lambda *vw: 0 * sum(vw[-1].u if len(vw) > 2 else [vw[-1].u]))
    },
    "forward": {"forward": True},
    "Contour": {"method": fk.Contour(1e-2)},
    "L1": {"method": fk.L1(4, 1)},
    "points": {"points": [0.7]},
    "mesh_tol": {"mesh_tol": 0.5},
    "checkpoint": {"checkpoint": "run.npz"},
    "flux": {"reading": "flux"},
    "reset": {"reset": (1, 1)},
    "age": {"age": 1},
    "PathFunctional": PATHS,
    "end": PATHS | {"end": lambda x: x[0]},
    "LocalTime": PATHS | {"kappa": fk.LocalTime("right")},
}
PAGE = (Path(__file__).parent.parent / "docs" / "equations.md").read_text(encoding="utf-8")
ROWS = [
    re.findall("`(.*?)`", row)
    for row in PAGE.partition("Does not go with")[2].split("\n\n")[0].splitlines()
]
REFUSED = {
    frozenset((row[0], other)) for row in ROWS if set(row) <= set(FEATURES) for other in row[1:]
}
# Some inherit the exceptions of others.
for heir, other in (("age", "reset"), ("end", "PathFunctional"), ("LocalTime", "PathFunctional")):
    REFUSED |= {pair - {other} | {heir} for pair in REFUSED if other in pair}


def run(first, second):
    given = FEATURES[first] | FEATURES[second]

    def chosen(*names):
        return {name: given[name] for name in names if given.get(name) is not None}

    make = given.get("space", lambda **medium: fk.LDG(MODAL, **medium))
    space = make(dirichlet={"left": 0}, **chosen("diffusivity", "membrane", "neumann"))
    memory, wanted = chosen("alpha", "memory") or {"alpha": 0.7}, chosen("points", "mesh_tol")
    memory |= chosen("reset", "age", "end")
    if PATHS.keys() <= FEATURES[second].keys():
        paths = fk.PathFunctional(space, potential=given.get("kappa", 1), **memory)
        return paths.mean(0.5, tol=1e-2, **wanted)
    data = {"initial": 1} | chosen("initial", "kappa", "reaction", "load", "forward")
    if data.get("load") == "vector":
        data["load"] = [1.0] * space.basis.N
    if callable(given.get("diffusivity")):  # Adaptive would first sample it 500 times
        given.setdefault("method", fk.L1(3))
    problem = fk.Problem(space, **memory, **data)
    solution = fk.solve(problem, 0.5, tol=1e-1, **wanted, **chosen("method", "checkpoint"))
    if "reading" in given:
        part = solution["a"] if isinstance(space, fk.Species) else solution
        part.flux("left")
    return solution


def test_the_table_names_features():
    assert len(REFUSED) > 15


@pytest.mark.parametrize("first", list(FEATURES)[:-3])
def test_pairs(first, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", fk.AccuracyWarning)  # two cells are very few
    outcomes = {}
    for pair in combinations(FEATURES, 2):
        if pair[0] != first or FEATURES[first].keys() & FEATURES[pair[1]].keys():
            continue
        Path("run.npz").unlink(missing_ok=True)
        try:
            outcomes[pair] = "runs" if abs(run(*pair).u).max() < 100 else "is wrong"
        except (TypeError, ValueError) as error:
            outcomes[pair] = "is refused" if frozenset(pair) in REFUSED else repr(error)
    assert outcomes == {p: "is refused" if frozenset(p) in REFUSED else "runs" for p in outcomes}
