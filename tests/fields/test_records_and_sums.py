"""A `Record` in every argument that may depend on t, sums of sources, and ``u["name"]``."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import distance
from skfem.models import laplace

import skfem_fk as fk

HALVES = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
MESH = box("line", 4).with_subdomains(HALVES)
NODAL = skfem.Basis(MESH, skfem.ElementLineP2())
ONE = skfem.LinearForm(lambda v, w: v)


def flash(shape=1, rest=0):
    """Return a pulse of the area 1, which is far too short for any sampling to find."""
    return fk.Record([0, 0.3, 0.3 + 2**-24], [rest, 2**24, rest], shape, hold=True)


def solved(space, end=1, **data):
    return fk.solve(fk.Problem(space, alpha=1, **data), end, tol=1e-5)


def ramp(x):
    return x[0]


@pytest.mark.parametrize(
    "diffusivity", [flash(0.1), {"a": flash(0.1), "b": flash(0.1)}, (flash(0.1),)]
)
def test_as_a_diffusivity(diffusivity):
    found = solved(fk.Continuous(NODAL, diffusivity=diffusivity), initial=ramp)
    assert distance(found.u, solved(fk.Continuous(NODAL), 0.1, initial=ramp).u) < 2e-5


@pytest.mark.parametrize("kind", [fk.LDG, fk.Continuous])
def test_as_a_drift_and_a_robin_coefficient(kind):
    """At α = 1, a factor of all of L only changes the clock."""
    basis, table = basis_on(MESH, 2) if kind is fk.LDG else NODAL, ([0, 1], [0.2, 0.6])

    def space(of):
        return kind(basis, diffusivity=of(1), drift=of(ramp), robin={"left": (of(2), 0)})

    found = solved(space(lambda shape: fk.Record(*table, shape)), initial=1)
    expected = solved(space(lambda shape: shape), 0.4, initial=1)
    assert distance(found.u, expected.u) < 2e-5
    assert found.flux("left") == pytest.approx(0.6 * expected.flux("left"), rel=1e-4)


@pytest.mark.parametrize(
    "load",
    [flash(ONE.assemble(NODAL)), flash(ONE), flash({"left": ONE}), {"right": flash(ONE)}],
)
def test_as_a_load(load):
    assert solved(fk.Continuous(NODAL), load=load).integrate() == pytest.approx(1, rel=1e-5)


def test_as_a_load_that_reads_u():
    load = flash(skfem.LinearForm(lambda v, w: -(w.u**2) * v))
    assert solved(fk.Continuous(NODAL), initial=1, load=load).average() == pytest.approx(
        0.5, rel=1e-5
    )


def test_the_flux_knows_a_recorded_load():
    solution = solved(fk.Continuous(NODAL), load={"left": fk.Record([0, 2], [0, 6], ONE)})
    assert solution.flux("left") == pytest.approx(-3)


def test_as_the_values_of_an_operator():
    table = [0, 0.2, 0.9], [1, 3, 0]
    values = fk.Record(*table, NODAL.doflocs[0])
    found = solved(fk.Operator(NODAL, laplace.assemble(NODAL), NODAL.get_dofs(), values=values))
    assert found.stats["method"] == "Contour"
    assert (
        distance(found.u, solved(fk.Continuous(NODAL, dirichlet=fk.Record(*table, ramp))).u) < 1e-9
    )


def test_a_list_of_sources_is_their_sum():
    parts = [fk.Delta(0.3, 2), fk.Delta(0.7), flash(), lambda x, t: 2 * t, 5]
    assert solved(interval(), source=parts).integrate() == pytest.approx(10)
    species = fk.Species({"a": interval(), "b": interval()})
    solution = solved(species, source={"a": parts, "b": [ramp, flash()]})
    assert [each.integrate()[0] for each in solution] == pytest.approx([10, 1.5])


def test_a_list_of_numbers_stays_an_array():
    assert solved(interval(2, 1), source=[1, 2]).integrate() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solved(interval(diffusivity=fk.Record([0, 1], [1, -1]))), "not negative"),
        (lambda: solved(interval(drift=fk.Record(0, 1j))), "drift must be real"),
        (lambda: interval(weight=flash()), "weight cannot be a Record"),
        (lambda: interval(dirichlet=flash(flash())), "dirichlet cannot be a Record"),
        (lambda: solved(interval(), load=flash(np.sin)), "shape must be a vector"),
        (lambda: solved(interval(diffusivity=lambda u, x, t: u["T"])), "only the u of a Species"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("kind", [fk.LDG, fk.Continuous])
def test_a_coefficient_and_a_wall_read_another_species(kind, tmp_path):
    """T = 3 stays, so that D = 0.4 and the wall's coefficient is 3."""
    basis = basis_on(MESH, 2) if kind is fk.LDG else NODAL

    def diffusivity(u, x, t):
        return 0.1 * (1 + u["T"]) + 0 * u

    wall = {"left": lambda u, x, t: -u["T"] * u}
    reader = kind(basis, diffusivity={"a": diffusivity, "b": diffusivity}, neumann=wall)
    solution = solved(fk.Species({"T": kind(basis), "c": reader}), initial={"T": 3, "c": 1})
    expected = solved(kind(basis, diffusivity=0.4, robin={"left": (3, 0)}), initial=1)
    assert distance(solution["c"].u, expected.u) < 2e-5
    solution.save(tmp_path / "u.npz")
    for each in solution, fk.load_solution(tmp_path / "u.npz"):
        assert each["c"].flux("left") == pytest.approx(expected.flux("left"), rel=1e-4)


def test_an_unknown_species_is_named():
    space = fk.Species({"T": interval(), "c": interval(diffusivity=lambda u, x, t: u["t"])})
    with pytest.raises(KeyError, match=r"u\['t'\] is no species; they are \['T', 'c'\]"):
        fk.Problem(space, alpha=1)
