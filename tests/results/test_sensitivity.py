"""Sensitivities, against closed forms and against differences of solutions."""

import pickle
import warnings

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval, jiggled

import skfem_fk as fk
from skfem_fk.checks import limits

TIMES = np.array([0.03, 0.4])
POINTWISE = ["kappa", "alpha", "initial", "source"]
ALL = ["diffusivity", "drift", "robin", *POINTWISE]
PULSE = fk.Record([0, 0.1, 0.25], [1, 3, 0.5])


def space_on(kind, mesh, degree=2, **options):
    if kind is fk.LDG:
        return fk.LDG(basis_on(mesh, degree), **options)
    elements = {
        skfem.MeshLine1: skfem.ElementLineP2,
        skfem.MeshTri1: skfem.ElementTriP2,
        skfem.MeshQuad1: skfem.ElementQuad2,
        skfem.MeshTet1: skfem.ElementTetP2,
    }
    return fk.Continuous(skfem.Basis(mesh, elements[type(mesh)]()), **options)


class Case:
    """A problem whose coefficients can be moved in given directions."""

    def __init__(self, kind, mesh, walls, times=TIMES, D=None, b=0.6, tol=1e-10, **data):
        self.kind, self.mesh, self.walls, self.times, self.tol = kind, mesh, walls, times, tol
        self.centres = mesh.p[:, mesh.t].mean(axis=1)
        self.D, self.b = 1 + self.centres[0] if D is None else D, b
        self.data = {"alpha": 0.7, "kappa": 0.5, "initial": 1, "source": 0} | data

    def solved(self, **moved):
        dim, walls, data = self.mesh.dim(), dict(self.walls), dict(self.data)
        drift = np.add(self.b * np.array([1, -0.5, 0.3])[:dim, None], moved.get("drift", 0))
        for name in {"robin", "membrane"} & set(moved):
            walls[name] = {
                w: self.moved_wall(w, given, moved[name]) for w, given in walls[name].items()
            }
        for name in set(POINTWISE) & set(moved):
            data[name] = (
                [data[name], self.on_cells(moved[name])]
                if name == "source"
                else data[name] + moved[name]
            )
        space = space_on(
            self.kind,
            self.mesh,
            diffusivity=self.D + moved.get("diffusivity", 0),
            drift=tuple(row if len(row) > 1 else row[0] for row in drift),
            **walls,
        )
        return fk.solve(fk.Problem(space, **data), self.times, tol=self.tol)

    def on_cells(self, values):
        return lambda x: values[:, None] + 0 * x[0]

    def moved_wall(self, name, given, change):
        own = change[self.mesh.boundaries[name]].mean()
        return (given[0] + own, given[1]) if isinstance(given, tuple) else given + own

    def direction(self, name, shape):
        values = np.random.default_rng(len(name)).uniform(-1, 1, shape)
        if name in ("robin", "membrane"):  # a number for each wall
            values, random = np.zeros(shape), values
            for index, wall in enumerate(self.walls[name]):
                values[self.mesh.boundaries[wall]] = random[index]
        return values


def read(solution, points=None, over=None, wall=None):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The mesh is too coarse")
        if wall is None:
            return solution.integrate(over=over) if points is None else solution.probe(points)
    try:
        return solution.outflow(wall)
    except ValueError:  # it is no density
        return solution.flux(wall)


def check(case, names, readings, limit=1e-6, step=1e-4):
    solution = case.solved()
    found = [solution.sensitivity(names, **reading) for reading in readings]
    for name in names:
        leading = read(solution, **readings[0]).ndim
        direction = case.direction(name, found[0][name].shape[leading:])
        above, below = (case.solved(**{name: sign * step * direction}) for sign in (1, -1))
        for reading, own in zip(readings, found):
            wanted = (read(above, **reading) - read(below, **reading)) / (2 * step)
            along = np.tensordot(own[name], direction, direction.ndim)
            scale = np.tensordot(np.abs(own[name]), np.abs(direction), direction.ndim).max()
            assert np.abs(along - wanted).max() <= limit * scale, (name, reading)


KINDS = pytest.mark.parametrize("kind", [fk.LDG, fk.Continuous])
DIRECTIONS = pytest.mark.parametrize("forward", [False, True])
WALLS = {"dirichlet": {"left": 2, "bottom": 0}, "robin": {"right": (1.5, 1)}}
READINGS = [
    {"points": [[0.3, 0.8], [0.45, 0.6]]},
    {"over": [0, 3]},
    {"wall": "left"},
    {"wall": "right"},
]


@KINDS
def test_a_closed_form(kind):
    space = space_on(kind, box("line", 12 if kind is fk.LDG else 150), 6, dirichlet=0)
    solution = fk.solve(fk.Problem(space, alpha=0.7, initial=1), 0.1, tol=1e-9)
    found = solution.sensitivity(["alpha", "diffusivity"], points=[0.5])
    assert solution.probe([0.5]) == pytest.approx(0.2695314557, abs=1e-9)
    assert found["alpha"].sum() == pytest.approx(0.3714007275, abs=2e-9)
    assert found["diffusivity"].sum() == pytest.approx(-0.2772513132, abs=2e-9)


@KINDS
@DIRECTIONS
def test_every_name_and_reading_against_central_differences(kind, forward):
    case = Case(kind, jiggled(box("tri", 2)).with_defaults(), WALLS, forward=forward)
    check(case, ALL, READINGS)


def square(shape="tri", cells=2):
    return jiggled(box(shape, cells)).with_defaults()


@KINDS
@DIRECTIONS
def test_the_taylor_remainder_is_of_second_order(kind, forward):
    case, points = Case(kind, square(), WALLS, forward=forward), READINGS[0]["points"]
    solution, steps = case.solved(), 0.04 / 2.0 ** np.arange(4)
    found = solution.sensitivity(ALL, points=points)
    moves = {name: case.direction(name, found[name].shape[2:]) for name in ALL}
    slope = sum(np.tensordot(found[name], move, move.ndim) for name, move in moves.items())

    def remainder(step):
        moved = case.solved(**{name: step * move for name, move in moves.items()})
        return np.linalg.norm(read(moved, points) - read(solution, points) - step * slope)

    order = np.polyfit(np.log(steps), np.log([remainder(step) for step in steps]), 1)[0]
    assert order == pytest.approx(2, abs=0.1)


def column(cells=4):
    places = {"left": 0, "skin": 0.5, "right": 1}
    tests = {name: lambda x, at=at: x[0] == at for name, at in places.items()}
    return box("line", cells).with_boundaries(tests, False)


ON_LINE = [{"points": [0.3, 0.8]}, {"wall": "left"}, {"wall": "right"}]
OPEN = {"dirichlet": {"left": PULSE}, "robin": {"right": (1.5, lambda x, t: 1 + t)}}
BINDING = {"alpha": None, "memory": fk.MultiRate([2, 0.3], [0.5, 0.4])}


@KINDS
@DIRECTIONS
def test_data_in_time_and_the_start(kind, forward):
    source = fk.Record([0, 0.2], [2, -1], hold=True)
    data = BINDING | {"source": source, "initial": np.arange(4.0), "forward": forward}
    names = ["diffusivity", "robin", "initial"] + ["kappa", "source"] * (
        forward == (kind is fk.LDG)
    )
    check(Case(kind, column(), OPEN, [0, 0.4], tol=1e-8, **data), names, ON_LINE[::2], 1e-5, 1e-3)


@KINDS
@DIRECTIONS
def test_from_nothing_at_the_order_one(kind, forward):
    case = Case(
        kind,
        column(),
        {"dirichlet": {"left": PULSE}},
        alpha=1,
        kappa=2.5,
        initial=0,
        forward=forward,
    )
    check(case, ["diffusivity", "kappa", "initial", "source"], ON_LINE[:2])


@DIRECTIONS
def test_the_order_one_has_a_cut_beyond_its_decay(forward):
    def solved(alpha):
        problem = fk.Problem(interval(4, 4, dirichlet=0), alpha=alpha, initial=1, forward=forward)
        return fk.solve(problem, [0.1, 1], tol=1e-9)

    values = [solved(1 - k * 1e-4).integrate() for k in range(3)]
    wanted = np.dot([3, -4, 1], values) / 2e-4
    assert solved(1).sensitivity("alpha").sum(axis=-1) == pytest.approx(wanted, rel=1e-6)


@DIRECTIONS
@pytest.mark.parametrize("b", [0, 3])
def test_a_membrane_and_a_layer_at_a_wall(forward, b):
    walls = {"dirichlet": {"left": 1}, "robin": {"right": (0.5, 1)}, "membrane": {"skin": 2}}
    case = Case(fk.LDG, column(), walls, D=0.1, b=b, initial=np.arange(4.0), forward=forward)
    check(case, ["diffusivity", "drift", "robin", "membrane"], ON_LINE, 2e-5, 1e-4 if b else 1e-5)


@KINDS
def test_a_tracer_that_needs_the_bromwich_line(kind):
    walls = {"robin": {"left": (0, PULSE)}, "outlet": "right"}
    data = BINDING | {"initial": 0, "kappa": 0, "forward": True}
    case = Case(kind, column(24), walls, [0.8, 1.5, 3], 0.012, 1, 1e-8, **data)
    check(case, ["diffusivity", "drift"], [{"wall": "right"}], 1e-5, 1e-5)


@pytest.mark.parametrize(
    ("kind", "mesh", "walls", "changes"),
    [
        (fk.LDG, box("quad", 3).with_defaults(), WALLS, {"D": 2}),  # the tensor path
        (fk.LDG, square("quad"), WALLS | {"weight": lambda x: 1 + x[0]}, {"forward": True}),
        (fk.Continuous, square("quad"), WALLS | {"weight": lambda x: 1 + x[1]}, {"kappa": 1 + 3j}),
        (fk.LDG, box("tet", 1).with_defaults(), WALLS, {"alpha": np.linspace(0.4, 0.9, 6)}),
        (fk.Continuous, box("tri", 3), {"periodic": True}, {"initial": np.arange(18.0)}),
    ],
)
def test_other_spaces(kind, mesh, walls, changes):
    readings = [{"points": np.full((mesh.dim(), 1), 0.41)}, {"wall": "left"}]
    names = ["diffusivity", "drift", "kappa", "alpha"]
    check(Case(kind, mesh, walls, **changes), names, readings[: 1 + ("robin" in walls)])


@KINDS
def test_a_tensor_gets_a_multiple_of_the_identity(kind):
    mesh, direction = square(), np.linspace(-1, 1, 8)

    def solved(step):
        def diagonal(x):
            return 1 + x[0] * x[1] + step * direction[:, None]

        space = space_on(kind, mesh, diffusivity=((diagonal, 0.3), (0.3, diagonal)), **WALLS)
        return fk.solve(fk.Problem(space, alpha=0.6), 0.3, tol=1e-11)

    slope = solved(0).sensitivity("diffusivity", wall="left") @ direction
    steps = 0.1 / 2 ** np.arange(4)
    rests = [abs(solved(h).flux("left") - solved(0).flux("left") - h * slope)[0] for h in steps]
    assert np.polyfit(np.log(steps), np.log(rests), 1)[0] == pytest.approx(2, abs=0.05)


@KINDS
@DIRECTIONS
def test_species(kind, forward):
    mesh, random = column(), np.random.default_rng(0)
    shapes = {
        "diffusivity": 4,
        "b.diffusivity": 4,
        "b.kappa": 4,
        "b.alpha": 4,
        "exchange": (2, 2, 4),
    }

    def solved(moved):
        moved = {name: np.zeros(shape) for name, shape in shapes.items()} | moved
        a = space_on(
            kind, mesh, diffusivity=1 + moved["diffusivity"], drift=1, dirichlet={"left": 1}
        )
        b = space_on(kind, mesh, diffusivity=3 + moved["b.diffusivity"], dirichlet=PULSE, weight=2)
        rates = np.array([[-3, 2], [1, -1.5]])[:, :, None] + moved["exchange"]
        data = {
            "kappa": {"a": 0, "b": 1 + moved["b.kappa"]},
            "alpha": {"a": 1, "b": 0.6 + moved["b.alpha"]},
        }
        space = fk.Species({"b": b, "a": a}, [list(row) for row in rates])
        return fk.solve(fk.Problem(space, **data, initial=1, forward=forward), TIMES, tol=1e-10)[
            "a"
        ]

    found = [solved({}).sensitivity(list(shapes), **reading) for reading in ON_LINE[:2]]
    for name, shape in shapes.items():
        direction = random.uniform(-1, 1, shape)
        above, below = (solved({name: sign * 1e-4 * direction}) for sign in (1, -1))
        for reading, own in zip(ON_LINE, found):
            wanted = (read(above, **reading) - read(below, **reading)) / 2e-4
            along = np.tensordot(own[name], direction, direction.ndim)
            assert along == pytest.approx(wanted, abs=1e-6 * np.abs(wanted).max()), name


@KINDS
def test_the_steady_state(kind):
    case = Case(
        kind, column(), {"dirichlet": {"left": PULSE}, "robin": {"right": (2, 1)}}, [1, np.inf]
    )
    check(case, ALL, ON_LINE)


@pytest.mark.parametrize("complex_weights", [False, True])
@pytest.mark.parametrize("points", [np.linspace(0.1, 0.9, 70), [0.4]])
def test_weights_sum_the_jacobian(complex_weights, points):
    solution = Case(fk.LDG, column(), OPEN, [0, 1e-5, 0.2, 0.4], tol=1e-8).solved()
    weights = np.random.default_rng(0).normal(size=(4, len(points))) * (1 + 2j * complex_weights)
    weights[2] = 0
    whole = solution.sensitivity(ALL, points=points)
    for name, summed in solution.sensitivity(ALL, points=points, weights=weights).items():
        wanted = np.tensordot(weights, whole[name], 2)
        assert np.abs(summed - wanted).max() < 1e-6 * np.abs(wanted).max()


@pytest.mark.parametrize(
    ("kind", "cells", "forward"), [(fk.LDG, 9, True), (fk.Continuous, 20, False)]
)
def test_a_reduced_model_meets_the_tolerance(kind, cells, forward):
    def found(tol):
        space = space_on(kind, square(cells=cells), drift=(forward, 0), dirichlet={"left": 0})
        data = {"kappa": lambda x: 3 * x[0], "initial": lambda x: 1 + x[1], "forward": forward}
        solution = fk.solve(fk.Problem(space, alpha=0.7, **data), TIMES, tol=tol)
        return solution.sensitivity(["diffusivity", "kappa"], points=[[0.3, 0.8], [0.45, 0.6]])

    rough, fine = found(1e-5), found(1e-9)
    for name in rough:
        assert np.abs(rough[name] - fine[name]).max() < 1e-4 * np.abs(fine[name]).max()


@pytest.mark.parametrize("asked", [1e-5, 0.03])
def test_a_large_constant_in_the_state_does_not_hide_its_derivative(asked):
    def found(constant, tol):
        def initial(x):
            return constant + np.exp(-200 * ((x - 0.1) ** 2).sum(axis=0))

        problem = fk.Problem(space_on(fk.LDG, square(cells=20)), alpha=0.7, initial=initial)
        return fk.solve(problem, [0.01, 0.1], tol=tol).sensitivity("diffusivity", points=[0.5, 0.4])

    wanted = found(0, asked / 100)
    assert np.abs(found(3000, asked) - wanted).max() < 30 * asked * np.abs(wanted).max()


def test_a_derivative_that_vanishes_is_not_warned_of():
    solution = fk.solve(fk.Problem(interval(), alpha=0.6, initial=1), [0.1, 1])
    found = solution.sensitivity(["diffusivity", "alpha", "kappa"], points=[0.3])
    assert np.abs(found["diffusivity"]).max() < 1e-10 > np.abs(found["alpha"]).max()
    assert found["kappa"].sum(axis=-1).ravel() == pytest.approx([-0.1, -1], rel=1e-5)


def test_a_conserved_mass_has_no_derivative_by_the_order():
    problem = fk.Problem(interval(), alpha=0.7, initial=lambda x: x[0], forward=True)
    assert np.abs(fk.solve(problem, [0.1, 6]).sensitivity("alpha")).max() < 1e-10


def test_a_permeability_beyond_its_cap_has_none():
    mesh = skfem.MeshLine().refined(2)
    mesh = mesh.with_boundaries({"skin": lambda x: x[0] == 0.5}, boundaries_only=False)
    space = space_on(fk.LDG, mesh, membrane={"skin": 1e12})
    solution = fk.solve(fk.Problem(space, alpha=0.8, initial=lambda x: x[0]), 0.1)
    assert np.array_equal(solution.sensitivity("membrane", points=[0.1]), np.zeros((1, 1, 5)))


def test_a_pulse_between_breakpoints_counts():
    def found(source, method=None):
        problem = fk.Problem(interval(2, 3, dirichlet=0), alpha=0.8, source=source)
        return fk.solve(problem, [0.6, 1], method, tol=1e-5).sensitivity("diffusivity")

    start, end = 0.5, 0.500001
    wanted = found(fk.Record([0, start, end], [0, 1e6, 0], hold=True))
    stepped = found(lambda x, t: 1e6 * (start < t < end), fk.Adaptive(breakpoints=[start, end, 2]))
    assert stepped == pytest.approx(wanted, rel=100 * 1e-5)


def test_one_that_drowns_in_rounding_is_warned_of():
    space = interval(16, 6, dirichlet={"left": 1})
    solution = fk.solve(fk.Problem(space, alpha=1), 2e-3)
    with pytest.warns(fk.AccuracyWarning, match="sensitivity to kappa has an error"):
        solution.sensitivity("kappa", points=[1.0])


def test_the_cells_are_those_that_mesh_tol_made():
    problem = fk.Problem(interval(2, 2, dirichlet=0), alpha=0.7, initial=1)
    solution = fk.solve(problem, 0.1, mesh_tol=1e-5)
    found = solution.sensitivity("diffusivity", points=np.full((1, 2, 3), 0.5))
    assert found.shape == (1, 2, 3, solution.basis.nelems)
    assert found.sum(axis=-1) == pytest.approx(-0.2772513132, abs=1e-4)


def solution_of(space=None, times=1, **changes):
    data = {"alpha": 0.6, "initial": 1} | changes
    return fk.solve(fk.Problem(space or interval(2, 3, dirichlet=0), **data), times, tol=1e-3)


def two_species():
    return solution_of(fk.Species({"free": interval(2), "bound": interval(2, diffusivity=0)}))


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (solution_of, {"to": "D"}, "to='D' names no coefficient"),
        (solution_of, {"to": "exchange"}, "names no coefficient"),
        (solution_of, {"to": "a.kappa"}, "names the species 'a'"),
        (solution_of, {"to": []}, "to must be a name"),
        (solution_of, {"to": "robin"}, "needs a space with robin="),
        (solution_of, {"weights": [1, 2]}, r"weights must have the shape of the reading, \(1,\)"),
        (solution_of, {"weights": [np.nan]}, "weights"),
        (solution_of, {"points": [0.5], "wall": "left"}, "points and wall name different"),
        (solution_of, {"points": [2]}, "outside"),
        (lambda: solution_of(**BINDING), {"to": "alpha"}, "needs a power law"),
        (lambda: solution_of(reaction=lambda u, x, t: -u), {}, "reaction depends on u or t"),
        (lambda: solution_of(age=1), {}, "a problem with age"),
        (lambda: solution_of(alpha=1.5), {}, "a problem with terms"),
        (lambda: solution_of(times=np.inf), {}, "no limit at t = np.inf"),
        (lambda: solution_of(interval(2), np.inf), {"to": "drift"}, "no limit at t = np.inf"),
        (lambda: pickle.loads(pickle.dumps(solution_of())), {}, "pickled"),
        (
            lambda: fk.PathFunctional(interval(2, dirichlet=0), 0.6).survival(1),
            {},
            "result of solve",
        ),
        (lambda: fk.response(fk.Problem(interval(2), alpha=1, source=1), 1), {}, "result of solve"),
        (lambda: solution_of(fk.Operator(interval().basis, interval().stiffness)), {}, "Operator"),
        (two_species, {}, "sensitivity"),
        (lambda: two_species()["free"], {"to": "free.exchange"}, "the exchange is shared"),
        (lambda: two_species()["bound"], {"to": "diffusivity"}, "immobile"),
    ],
)
def test_refusals(make, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make().sensitivity(**{"to": "kappa"} | arguments)


def test_a_source_that_has_changed_since_is_refused():
    rates = [1]
    solution = solution_of(source=lambda x, t: rates[-1] * t)
    rates.append(2)
    with pytest.raises(ValueError, match="no longer give the same values"):
        solution.sensitivity("kappa")


def test_a_jacobian_that_would_not_fit_is_refused(monkeypatch):
    solution, points = (
        solution_of(interval(200, 1), np.linspace(1, 2, 100)),
        np.linspace(0, 1, 1000),
    )
    monkeypatch.setattr(limits, "_installed_memory", lambda: [(1e8, "the machine has")])
    with pytest.raises(MemoryError, match="weights="):
        solution.sensitivity("kappa", points=points)
    gradient = solution.sensitivity("initial", points=points, weights=np.ones((100, 1000)))
    assert gradient.sum() == pytest.approx(1e5, rel=1e-2)
