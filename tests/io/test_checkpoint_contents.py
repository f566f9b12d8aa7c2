"""What a checkpoint holds: it may be rounded otherwise, but not edited or cut short."""

import shutil

import numpy as np
import pytest
import skfem
from meshes import DATA, basis_on, box
from references import distance

import skfem_fk as fk

HALVES = {"left": lambda x: x[0] < 0.5, "right": lambda x: x[0] > 0.5}
BASIS = basis_on(box("line", 2).with_subdomains(HALVES), 1)
SPACE, TIMES = fk.LDG(BASIS), [0.1, 0.2, 1]
ADAPTIVE, GRID = fk.Adaptive(1e-3), fk.temporal.graded_grid(1, 24, 2.5)


def problem(space=SPACE, **data):
    order = {} if "memory" in data else {"alpha": 0.6}
    return fk.Problem(space, **order | {"initial": lambda x: x[0]} | data)


def stop_early(given, method, path):
    """Save the first step that passes t = 0.25, and return the arrays of that file."""
    write = fk.io.checkpoint._write

    def save_and_stop(path, run, identity):
        if run.t > 0.25:
            write(path, run, identity)
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fk.io.checkpoint, "_write", save_and_stop)
        fk.solve(given, TIMES, method, checkpoint=path)
    with np.load(path) as archive:
        return dict(archive)


def moved(array, direction):
    """Move every float but 0 and infinity to its neighbour."""
    if array.dtype.kind != "f":
        return array
    is_exact = (array == 0) | np.isinf(array)
    return np.where(is_exact, array, np.nextafter(array, direction * np.inf))


def sample_problem():
    """That of the samples ``checkpoint_v3_regions`` and ``checkpoint_v4_regions``."""
    space = fk.LDG(BASIS, diffusivity={"left": 1, "right": 2}, dirichlet={"left": 0})
    memory = {"left": fk.MultiRate([2], [1]), "right": 0.5}
    return problem(space, memory=memory, source=fk.Record([0, 0.3, 0.301], [0, 9, 1], hold=True))


@pytest.mark.parametrize(
    ("data", "method"),
    [
        ({}, ADAPTIVE),
        ({"memory": fk.Memory(lambda s: s + np.sqrt(s) * np.tanh(np.sqrt(s)))}, ADAPTIVE),
        ({"memory": {"left": fk.Tempered(0.4, 3), "right": 0.5}, "forward": True}, ADAPTIVE),
        ({"source": fk.Record([0, 0.2501], [1, 0], hold=True)}, ADAPTIVE),  # it ends on the break
        ({"alpha": lambda x: 0.3 + x[0] / 2}, fk.L1(grid=GRID)),
        ({"kappa": lambda x: x[0], "forward": True}, fk.L2(24)),
    ],
)
def test_the_last_bit_of_what_is_stored_does_not_matter(data, method, tmp_path):
    given, path = problem(**data), tmp_path / "run.npz"
    arrays = stop_early(given, method, path)
    plain = fk.solve(given, TIMES, method, checkpoint=path)
    for direction in -1, 1:
        np.savez(path, **{name: moved(array, direction) for name, array in arrays.items()})
        resumed = fk.solve(given, TIMES, method, checkpoint=path)
        assert distance(resumed.u, plain.u) < 1e-9
        assert resumed.stats["steps"] == plain.stats["steps"]


@pytest.mark.parametrize("version", [3, 4])
def test_a_sample_resumes_with_its_rates_rounded_either_way(version, tmp_path):
    path, exact = tmp_path / "run.npz", fk.solve(sample_problem(), TIMES, tol=1e-8)
    with np.load(DATA / f"checkpoint_v{version}_regions.npz") as archive:
        arrays = dict(archive)
    for direction in -1, 1:
        rates = {"state.kernel.excess": moved(arrays["state.kernel.excess"], direction)}
        np.savez(path, **arrays | rates)
        resumed = fk.solve(sample_problem(), TIMES, ADAPTIVE, checkpoint=path)
        assert np.array_equal(resumed.u[:2], arrays["state.states"])
        assert distance(resumed.u, exact.u) < 1e-4


@pytest.mark.parametrize("direction", [-1, 1])
def test_the_last_bit_of_what_a_script_computes_does_not_matter(direction, tmp_path):
    def stated(change):
        record = fk.Record(change(np.array([0.1, 0.3])), change(np.log([1.0, 2.0])))
        space = fk.LDG(BASIS, dirichlet={"left": record})
        given = problem(space, source=lambda x, t: change(np.exp(t)) - 1 - t)
        # If the 1 in the grid moves down, a step is added.
        return given, fk.L1(grid=change(np.append(GRID, 2)), history="exact")

    stop_early(*stated(np.copy), path := tmp_path / "run.npz")
    given, method = stated(lambda array: moved(array, direction))
    resumed = fk.solve(given, TIMES, method, checkpoint=path)
    assert distance(resumed.u, fk.solve(given, TIMES, method).u) < 1e-9


def test_a_switch_may_be_found_elsewhere_on_a_ramp(tmp_path, monkeypatch):
    given = problem(source=lambda x, t: np.clip((t - 0.3) / 1e-4, 0, 1), alpha=1)
    stop_early(given, ADAPTIVE, path := tmp_path / "run.npz")
    monkeypatch.setattr("skfem_fk.temporal.stepping.adaptive.scan._CONTINUOUS", 1e-2)
    resumed = fk.solve(given, TIMES, ADAPTIVE, checkpoint=path)
    assert resumed.integrate()[-1] == pytest.approx(0.5 + 0.7 - 0.5e-4, rel=1e-3)


def test_an_order_may_be_interpolated_on_other_pieces(tmp_path, monkeypatch):
    def given():
        return problem(fk.LDG(basis_on(box("line", 16), 1)), alpha=lambda x: 0.5 + x[0] / 9)

    stop_early(given(), fk.L2(24), path := tmp_path / "run.npz")
    whole = fk.solve(given(), TIMES, fk.L2(24))
    monkeypatch.setattr("skfem_fk.memories.varying._ACCURACY", 1e-9)
    assert distance(fk.solve(given(), TIMES, fk.L2(24), checkpoint=path).u, whole.u) < 1e-7


def pulse(end=0.2011, height=1e3):
    return fk.Record([0, 0.201, end], [0, height, 0], hold=True)


def operator(entry=1.0, value=1.0):
    return fk.Operator(BASIS, np.diag([1, 1, 1, entry]), [0], values=np.array([value, 0, 0, 0]))


TINY = 1 + 1e-10  # no sample of the problem shows such a factor
EDITS = {
    r"source\.times": lambda c: problem(source=pulse(end=0.2011 * c)),
    r"source\.values": lambda c: problem(source=pulse(height=c)),
    r"source": lambda c: problem(source=fk.Record(0, 1, np.array([1, c]))),
    r"dirichlet\['left'\]\.times": lambda c: problem(
        fk.LDG(BASIS, dirichlet={"left": pulse(end=0.2011 * c)})
    ),
    r"b: diffusivity\['left'\]": lambda c: problem(
        fk.Species({"a": SPACE, "b": fk.LDG(BASIS, diffusivity={"left": 1e-9 * c, "right": 1})})
    ),
    r"exchange\[1\]\[0\]": lambda c: problem(
        fk.Species({"a": SPACE, "b": SPACE}, [[0, 0], [c, 0]])
    ),
    "kappa": lambda c: problem(kappa=[1, c]),
    "alpha": lambda c: problem(alpha=np.array([0.5, 0.6 * c])),
    r"initial\.x": lambda c: problem(initial=fk.Delta(0.3 * c)),
    "load": lambda c: problem(load=np.array([1, 0, c, 0])),
    r"memory\.rates": lambda c: problem(memory=fk.MultiRate([1, 2 * c], [1, 1])),
    r"with_form\['k'\]": lambda c: problem(SPACE.with_form(lambda u, v, w: w.k * u * v, k=c)),
    "matrix of with_form": lambda c: problem(SPACE.with_form(c * np.eye(4))),
    "stiffness": lambda c: problem(operator(entry=c)),
    "values": lambda c: problem(operator(value=c)),
    "mesh": lambda c: problem(fk.LDG(basis_on(skfem.MeshLine(np.array([0, c / 2, 1])), 1))),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_of_any_array_is_refused(name, tmp_path):
    def run(factor):
        path = tmp_path / "run.npz"
        return fk.solve(EDITS[name](factor), 0.1, fk.L1(1), checkpoint=path)

    assert np.array_equal(run(1).u, run(1).u)
    with pytest.raises(ValueError, match=f"another run: its ({name})"):
        run(TINY)


def test_the_sample_knows_its_record(tmp_path):
    path, given = shutil.copy(DATA / "checkpoint_v4_regions.npz", tmp_path), sample_problem()
    record = fk.Record([0, 0.3, 0.302], [0, 9, 1], hold=True)
    memory = {"left": fk.MultiRate([2], [1]), "right": 0.5}
    edited = problem(given.space, memory=memory, source=record)
    with pytest.raises(ValueError, match=r"another run: its source\.times differs"):
        fk.solve(edited, TIMES, ADAPTIVE, checkpoint=path)


def test_an_edited_or_added_pulse_in_a_function_is_refused(tmp_path):
    def run(function):
        return fk.solve(problem(source=function), 1, ADAPTIVE, checkpoint=tmp_path / "run.npz")

    run(lambda x, t: t < 0.3)
    for edited in lambda x, t: t < 0.30001, lambda x, t: t < 0.3 or 0.701 < t < 0.703:
        with pytest.raises(ValueError, match="another run: its source"):
            run(edited)


@pytest.mark.parametrize(("version", "method"), [(3, ADAPTIVE), (3, fk.L2(24)), (4, fk.L2(24))])
def test_a_missing_or_shortened_array_is_damage(version, method, tmp_path):
    given, path = problem(forward=version == 4), tmp_path / "run.npz"
    arrays = stop_early(given, method, path)
    if version == 3:  # without the list of sizes
        others = "moments", "stated", "sizes"
        arrays = {name: array for name, array in arrays.items() if not name.startswith(others)}
        names = [name for name in arrays["names"] if name in arrays]
        arrays |= {"version": 3, "names": names}
    # With that list, any array stands for all. Without it, each is held against the run.
    names = ["identity.kappa", "stated.times", "state.integrals.q"]
    if version == 3:
        names = [name for name in arrays if name.startswith("state") and np.ndim(arrays[name])]
    copies = [arrays | {name: arrays[name][:-1]} for name in names]
    copies.append({name: array for name, array in arrays.items() if name != "state.u"})
    copies.append(copies[-1] | {"names": [name for name in arrays["names"] if name != "state.u"]})
    for damaged in copies:
        np.savez(path, **damaged)
        with pytest.raises(ValueError, match="is damaged"):
            fk.solve(given, TIMES, method, checkpoint=path)


def test_a_shortage_of_memory_is_no_damage(tmp_path, monkeypatch):
    def short(*arguments, **options):
        raise MemoryError

    path = shutil.copy(DATA / "checkpoint_v4_regions.npz", tmp_path)
    monkeypatch.setattr(np.lib.format, "read_array", short)
    with pytest.raises(MemoryError, match=r"regions\.npz does not fit .* Keep the file"):
        fk.solve(sample_problem(), TIMES, ADAPTIVE, checkpoint=path)
