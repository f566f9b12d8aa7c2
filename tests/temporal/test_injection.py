"""The forward equation with data, its mobile part and its outflow."""

import pickle
import shutil

import numpy as np
import pytest
import skfem
from meshes import DATA, basis_on, box, interval, jiggled
from references import distance, fitted_order, invert

import skfem_fk as fk

ZONE, PULSE = fk.MultiRate([0.5], [1]), fk.Record([0, 0.4], [1, 0], hold=True)
COLUMN = {"drift": 1, "diffusivity": 0.02, "outlet": "right"}


def continuous(cells=8, **options):
    return fk.Continuous(skfem.Basis(box("line", cells), skfem.ElementLineP2()), **options)


def forward(space, times, method=None, **data):
    return fk.solve(fk.Problem(space, forward=True, **data), times, method)


def test_a_source_is_a_rate_of_injection():
    solution = forward(interval(), 1e4, alpha=0.6, kappa=0.01, source=fk.Delta(0.3))
    assert solution.integrate() == pytest.approx(100)


@pytest.mark.parametrize(
    ("influx", "method"), [(PULSE, None), (lambda x, t: t < 0.4, fk.Adaptive())]
)
def test_a_pulse_through_a_column_with_an_immobile_zone(influx, method):
    column = interval(10, 5, neumann={"left": influx}, **COLUMN)
    solution = forward(column, [1, 2, 8], method, memory=ZONE)
    assert solution.outflow("right") == pytest.approx([0.357526, 0.0470839, 0.00441312], rel=2e-6)


def test_a_lasting_influx_under_a_truncated_power_law():
    space, memory = (
        continuous(64, neumann={"left": 1}, **COLUMN),
        fk.TruncatedPowerLaw(1.5, 0.01, 100),
    )
    solution = forward(space, [0, 1, 2, 10], memory=memory)
    assert solution.outflow("right") == pytest.approx([0, 0.0531351, 0.681703, 0.996308], rel=3e-6)
    assert solution.outflow("left") == pytest.approx(-1)


@pytest.mark.parametrize("method", [fk.Contour(1e-8), fk.Adaptive(1e-7)])
@pytest.mark.parametrize("symbol", [lambda s: s**0.6, lambda s: 2 * s])
def test_the_density_and_its_mobile_part_follow_their_transforms(method, symbol, tmp_path):
    data = {"memory": fk.Memory(symbol), "kappa": 0.5, "initial": 3, "source": lambda x, t: t}
    solution = forward(interval(1, 0, robin={"left": (2, 1)}), [0, 0.7], method, **data)

    def mobile(z):
        return (3 + 1 / z + 1 / z**2) / (symbol(z + 0.5) + 2)

    exact = invert(lambda z: symbol(z + 0.5) / (z + 0.5) * mobile(z), 0.7), invert(mobile, 0.7)
    first = 1.5 if symbol(1) == 2 else np.nan
    assert solution.u[:, 0] == pytest.approx([3, exact[0]], rel=1e-7)
    assert solution.mobile().u[:, 0] == pytest.approx([first, exact[1]], rel=1e-7, nan_ok=True)
    solution.mobile().save(tmp_path / "m.pvd")


@pytest.mark.parametrize(
    ("space", "method", "orders"), [(continuous, fk.L1, [1.4, 1.4]), (interval, fk.L2, [2.4, 2])]
)
def test_fixed_steps_keep_an_order_with_data(space, method, orders):
    space = space(3, drift=2, dirichlet={"left": fk.Record([0, 1], [1, 3])})
    data = {"alpha": 0.6, "kappa": lambda x: x[0], "initial": 1, "load": np.ones(space.basis.N)}
    exact, counts = forward(space, 1, fk.Contour(), **data), [50, 100, 200]
    runs = [forward(space, 1, method(count), **data) for count in counts]
    errors = [
        (distance(s.u, exact.u), distance(s.outflow("left"), exact.outflow("left"))) for s in runs
    ]
    assert (fitted_order(counts, errors) > np.array(orders) - 0.15).all()


@pytest.mark.parametrize("method", [fk.Contour(1e-8), fk.Adaptive(1e-8)])
@pytest.mark.parametrize("kind", ["LDG", "Continuous"])
def test_injection_decay_and_outflow_balance_the_mass(kind, method):
    mesh, walls = jiggled(box("tri", 2)), ["left", "right", "bottom", "top"]
    basis = basis_on(mesh, 1) if kind == "LDG" else skfem.Basis(mesh, skfem.ElementTriP2())
    space = getattr(fk, kind)(
        basis,
        drift=(2, lambda x: x[0]),
        weight=lambda x: 1 + x[1],
        dirichlet={"left": lambda x: x[1]},
        neumann={"bottom": fk.Record([0, 1], [0, 3])},
        robin={"top": (2, 1)},
        outlet=["right"],
    )
    times = 0.5 + 1e-2 * np.arange(-2, 3)
    solution = forward(space, times, method, alpha=0.6, kappa=0.3, initial=1, source=2)
    mass, leaving = solution.integrate(), sum(solution.outflow(wall)[2] for wall in walls)
    assert mass @ [1, -8, 0, 8, -1] / 0.12 == pytest.approx(3 - 0.3 * mass[2] - leaving, abs=1e-6)
    assert solution.outflow("bottom") == pytest.approx(-3 * times)


@pytest.mark.parametrize("kind", ["LDG", "Continuous"])
def test_a_steady_flow_passes_every_section(kind):
    """With m = 1 + x y on the walls and inside, the flux along x is 2 m − y."""
    mesh = box("quad", 2).with_defaults()
    mesh = mesh.with_boundaries({"gate": lambda x: (x[0] == 0.5) & (x[1] < 0.5)}, False)
    basis = basis_on(mesh, 1) if kind == "LDG" else skfem.Basis(mesh, skfem.ElementQuad1())
    space = getattr(fk, kind)(basis, drift=(2, 0), dirichlet=lambda x: 1 + x[0] * x[1])
    solution = forward(space, 99, memory=ZONE, source=lambda x: 2 * x[1])
    assert solution.outflow("right") == pytest.approx(2.5, rel=1e-5)
    assert solution.outflow("gate", out_of=lambda x: x[0] < 0.5) == pytest.approx(1, rel=1e-5)
    assert solution.outflow("gate", out_of=lambda x: x[0] > 0.5) == pytest.approx(-1, rel=1e-5)
    backward = fk.solve(fk.Problem(space, alpha=1, source=lambda x: -2 * x[1]), 99)
    assert backward.flux("gate", lambda x: x[0] < 0.5) == pytest.approx(-0.125, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "path"), [("line", "tensor"), ("quad", "tensor"), ("tri", "sparse")]
)
def test_an_outlet_leaves_no_layer_however_strong_the_drift(shape, path):
    basis = basis_on(box(shape, 3), 2)
    drift = (2, 0)[: basis.mesh.dim()]
    space = fk.LDG(basis, diffusivity=1e-5, drift=drift, neumann={"left": 2}, outlet="right")
    solution = forward(space, 1e4, fk.L1(4), alpha=1)
    assert solution.error(1) < 1e-9
    assert solution.stats["path"] == path


def test_an_inlet_is_not_taken_for_an_error_of_the_mesh():
    space = interval(20, 3, **COLUMN | {"diffusivity": 0.002}, dirichlet={"left": 1})
    solution = forward(space, 2, memory=ZONE)
    assert solution.probe(0) == pytest.approx(2 - np.exp(-1), rel=1e-5)  # and no warning
    assert solution.mesh_error() < 1e-3


def test_the_mobile_part_is_kept_or_refused(tmp_path):
    strength, space = 1, interval(2, 1, dirichlet={"left": 1})
    data = {"memory": ZONE, "source": lambda x, t: strength * t}
    first, second = (forward(space, 1, fk.L1(5), **data) for _ in range(2))
    assert forward(space, [0, 1], alpha=0.5, initial=1).mobile().mesh_error()[1] < 0.1
    first.mobile().save(tmp_path / "m.npz")
    for stored in pickle.loads(pickle.dumps(first)), fk.load_solution(tmp_path / "m.npz"):
        assert stored.outflow("left") == first.outflow("left")
    strength = 2
    for call, message in [
        (second.mobile, "no longer give the same values"),
        (pickle.loads(pickle.dumps(second)).mobile, "before you pickle"),
        (fk.solve(fk.Problem(interval(), alpha=1), 1).mobile, "forward=True"),
        (lambda: first.flux("left"), "outflow"),
        (lambda: first.error(0, (0,)), r"mobile\(\)"),
        (lambda: interval(drift=1, outlet="left"), "lets nothing out"),
        (lambda: interval(drift=1, outlet="right", dirichlet=0), "both apply"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(("name", "method"), [("l2", fk.L2(40)), ("adaptive", fk.Adaptive(1e-4))])
def test_a_forward_checkpoint_of_an_earlier_release_resumes(name, method, tmp_path):
    space = fk.LDG(basis_on(skfem.MeshLine().refined(), 1), drift=1)
    data = {"alpha": 0.5, "kappa": lambda x: 1 + x[0], "initial": lambda x: x[0]}
    path = shutil.copy(DATA / f"checkpoint_v2_forward_{name}.npz", tmp_path)
    resumed = fk.solve(fk.Problem(space, forward=True, **data), [0.1, 1], method, checkpoint=path)
    whole = forward(space, [0.1, 1], method, **data)
    # The adaptive steps that were saved need not be those of today's controller.
    assert distance(resumed.u, whole.u) < (1e-9 if name == "l2" else 1e-5)
    assert resumed.stats["solves"] < whole.stats["solves"] / 2
