import mpmath as mp
import numpy as np
import pytest
import skfem
from meshes import as_operator, basis_on, box, interval
from references import invert
from scipy.special import log_ndtr, ndtr
from scipy.stats import levy_stable
from skfem.models import laplace

import skfem_fk as fk

X = np.array([0.001, 0.3, 0.7, 0.999])
ROD = interval(8, 5, dirichlet=0)
TEMPERED = fk.Tempered(0.5, 4)  # its mean wait is 1/4


@pytest.mark.parametrize("b", [-8, 3])
def test_splitting_with_drift(b):
    functional = fk.PathFunctional(interval(12, 5, drift=b, dirichlet=0), 0.4)
    right, left = (functional.at_exit(wall).probability() for wall in ("right", "left"))
    assert right.t.tolist() == [np.inf]
    assert right.probe(X)[0] == pytest.approx(np.expm1(-b * X) / np.expm1(-b), abs=1e-6)
    assert left.probe(X) + right.probe(X) == pytest.approx(1)


@pytest.mark.parametrize("p", [3, 2 + 5j, 4j])
@pytest.mark.parametrize(
    "memory",
    [fk.MultiTerm([0.3, 1], [1, 2]), TEMPERED, fk.DistributedOrder(1), fk.Memory(np.log1p, 1)],
    ids=repr,
)
def test_the_transform_for_every_memory(memory, p):
    """U is 2 on the right half, so that u is linear on the left one."""
    functional = fk.PathFunctional(ROD, memory=memory, potential=lambda x: 2 * (x[0] > 0.5))
    k = np.sqrt(memory.symbol(2 * p + 0j))
    exact = 0.3 / (np.cosh(k / 2) / 2 + np.sinh(k / 2) / k)
    assert functional.at_exit("right").laplace(p).probe([0.3]) == pytest.approx(exact, rel=1e-6)


def test_a_negative_rate_holds_up_to_the_first_singularity():
    normal, tempered = fk.PathFunctional(ROD, 1), fk.PathFunctional(ROD, memory=TEMPERED)
    assert normal.at_exit().laplace(-9).probe([0.5]) == pytest.approx(1 / np.cos(1.5))
    assert tempered.at_exit().laplace(-3).probe([0.5]) == pytest.approx(1 / np.cos(0.5))
    for functional, p in (
        (normal, -10),
        (normal, -150),
        (tempered, -5),
        (fk.PathFunctional(ROD, 0.9), -1e-3),
    ):
        with pytest.raises(ValueError, match="infinite for p="):
            functional.at_exit("left").laplace(p)


def test_the_mean_is_conditioned_and_needs_a_mean_wait():
    functional = fk.PathFunctional(ROD, memory=TEMPERED)
    assert functional.at_exit("right").mean().probe(X)[0] == pytest.approx((1 - X**2) / 24)
    assert functional.at_exit().mean().probe(X)[0] == pytest.approx(X * (1 - X) / 8)
    for memory in fk.MultiTerm([0.999, 1], [1, 1]), fk.DistributedOrder(1), fk.Tempered(0.5, 0):
        with pytest.raises(ValueError, match=r"infinite.* power law"):
            fk.PathFunctional(ROD, memory=memory).at_exit().mean()


@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_the_sides_of_a_square_share_the_paths(shape):
    functional = fk.PathFunctional(fk.LDG(basis_on(box(shape, 6), 3), dirichlet=0), 1)
    centre, top = [0.5, 0.5], functional.at_exit("top")
    assert top.probability().probe(centre) == pytest.approx(1 / 4, abs=1e-3)
    assert top.mean().probe(centre) == pytest.approx(0.0736713, rel=2e-3)
    # Where the probability vanishes, in the far corners, the quotient must not have spikes.
    everywhere = top.mean().probe(np.mgrid[0:1:31j, 0:0.8:25j])
    assert 0 < everywhere.min() < everywhere.max() < 0.13


def test_a_sphere_with_a_leaky_wall():
    space = interval(4, 3, weight=lambda x: x[0] ** 2, robin={"right": (2, 0)})
    mean = fk.PathFunctional(space, 1).at_exit("right").mean()
    assert mean.probe(X)[0] == pytest.approx((1 - X**2) / 6 + 1 / 6)


@pytest.mark.parametrize("alpha", [0.3, 1])
def test_the_law_of_the_exit_time(alpha):
    def transform(p):
        return mp.sinh(0.3 * p ** (alpha / 2)) / mp.sinh(p ** (alpha / 2)) / p

    values = np.geomspace(1e-5, 1e4, 10)
    cdf = fk.PathFunctional(ROD, alpha).at_exit("right").cdf([-1, 0, *values], [0.3])
    assert cdf[:, 0] == pytest.approx([0, 0, *(invert(transform, a) for a in values)], abs=1e-4)


def test_a_strong_drift_gives_a_narrow_inverse_gaussian():
    b = 2000
    mesh = skfem.MeshLine(np.array([*np.arange(100) / 100, *(1 - np.geomspace(5e-3, 1e-4, 6)), 1]))
    space = fk.LDG(basis_on(mesh, 6), drift=b, dirichlet={"right": 0})
    values = np.linspace(0.9, 1.1, 9) * 0.5 / b
    cdf = fk.PathFunctional(space, 1).at_exit().cdf(values, start=fk.Delta(0.5))
    spread = np.sqrt(2 * values)
    mirrored = np.exp(0.5 * b + log_ndtr(-(b * values + 0.5) / spread))
    assert cdf == pytest.approx(ndtr((b * values - 0.5) / spread) + mirrored, abs=1e-4)


def test_the_dose_agrees_with_sampled_paths():
    """The dose rate is 0 on the left half, which 2/5 of the paths never leave."""

    def rate(x):
        return 3 * x[0] * (x[0] > 0.5)

    values = [0, 0.01, 0.1, 1]
    mesh = skfem.MeshLine(np.array([0, 0.5, 0.5001, 0.51, 0.6, 0.8, 1]))
    space = fk.LDG(basis_on(mesh, 4), dirichlet=0)
    cdf = fk.PathFunctional(space, 0.7, rate).at_exit().cdf(values, [0.3])[:, 0]
    assert cdf[0] == pytest.approx(0.4, abs=1e-4)
    rng, doses = np.random.default_rng(1), np.zeros(20_000)
    cells, inside, step = np.full(len(doses), 12), np.arange(len(doses)), 1 / 40
    waits = levy_stable.rvs(0.7, 1, size=200_000, random_state=rng)
    waits *= (np.cos(0.35 * np.pi) * step**2 / 2) ** (1 / 0.7)
    while len(inside):  # a walk on a lattice, with one stable wait at each site
        doses[inside] += rng.choice(waits, len(inside)) * rate([cells[inside] * step])
        cells[inside] += rng.choice([-1, 1], len(inside))
        inside = inside[(cells[inside] > 0) & (cells[inside] < 40)]
    assert cdf[1:] == pytest.approx([(doses <= a).mean() for a in values[1:]], abs=0.02)


def test_an_operator_has_one_exit():
    basis = skfem.Basis(box("line", 16), skfem.ElementLineP2())
    stiffness = skfem.asm(lambda u, v, w: u.grad[0] * v.grad[0], basis)
    functional = fk.PathFunctional(fk.Operator(basis, stiffness, basis.get_dofs()), 1)
    anywhere, x = functional.at_exit(), np.array([0, 0.3, 1])
    assert anywhere.laplace(4).probe(x)[0] == pytest.approx(np.cosh(2 * x - 1) / np.cosh(1), 1e-4)
    assert anywhere.mean().probe(x)[0] == pytest.approx(x * (1 - x) / 2)
    exact = 1 - fk.PathFunctional(ROD, 1).survival(0.1).probe([0.3])[0]
    assert anywhere.cdf([0.1], [0.3])[0] == pytest.approx(exact, abs=1e-4)
    with pytest.raises(TypeError, match="must be an LDG"):
        functional.at_exit("left")


@pytest.mark.parametrize("convert", [lambda space: space, as_operator])
def test_paths_in_a_closed_part_never_leave(convert):
    mesh = skfem.MeshLine(np.linspace(0, 3, 13)).remove_elements(lambda x: abs(x[0] - 1.5) < 0.5)
    space = convert(fk.LDG(basis_on(mesh, 2), dirichlet={"left": 0}))
    anywhere = fk.PathFunctional(space, 1).at_exit()
    assert anywhere.probability().probe([0.5, 2.5])[0] == pytest.approx([1, 0], abs=1e-9)
    assert anywhere.mean().probe([1]) == pytest.approx(0.5)


def test_mesh_tol_at_the_exit():
    functional = fk.PathFunctional(interval(3, 1, dirichlet=0), 1, lambda x: x[0] > 0.4)
    mean = functional.at_exit().mean(points=[0.2], mesh_tol=1e-5)
    assert mean.probe([0.2]) == pytest.approx(0.2 * 0.6**2 / 2, rel=1e-5)
    fine = fk.PathFunctional(interval(10, 5, dirichlet=0), 1, lambda x: x[0] > 0.4)
    ours = functional.at_exit("right").cdf([0.05, 0.2], [0.2], mesh_tol=1e-3)
    assert ours == pytest.approx(fine.at_exit("right").cdf([0.05, 0.2], [0.2]), abs=2e-4)
    # The paths that reach 0 before 0.4 have no dose.
    assert functional.at_exit().cdf([0], [0.1], mesh_tol=1e-3) == pytest.approx(0.75, abs=1e-3)


def test_no_path_gets_from_one_exit_to_another():
    assert not fk.PathFunctional(ROD, 0.7).at_exit("right").cdf([0.1, 1], [0]).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fk.PathFunctional(interval(), 1).at_exit(), "absorbs no path"),
        (lambda: fk.PathFunctional(ROD, 1).at_exit("door"), "door"),
        (
            lambda: fk.PathFunctional(interval(dirichlet={"left": 0}), 1).at_exit("right"),
            "reflects",
        ),
        (lambda: fk.PathFunctional(interval(robin=(-1, 0)), 1).at_exit(), "creates paths"),
        (lambda: fk.PathFunctional(ROD, 1, -1).at_exit().cdf([1], [0.5]), "must not be negative"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def well(depth):
    basis = skfem.Basis(skfem.MeshLine(np.linspace(-1, 1, 65)), fk.ElementLineLegendre(4))
    space = fk.LDG(basis, drift=lambda x: -2 * depth * x[0], dirichlet=0)
    return fk.PathFunctional(space, 1).at_exit("left")


@pytest.mark.parametrize("mesh_tol", [None, 1e-3])
def test_an_escape_that_is_too_rare_for_doubles_warns_with_its_error(mesh_tol):
    assert well(15).probability(mesh_tol=mesh_tol).probe(0) == pytest.approx(0.5, 1e-6)
    with pytest.warns(fk.AccuracyWarning) as caught:
        solution = well(27).probability(mesh_tol=mesh_tol)
    assert "Rounding in the stiffness matrix" in str(caught[0].message)
    assert abs(2 * solution.probe(0) - 1) < solution.stats["error"] < 0.02


def test_rounding_counts_for_a_law_at_exit_but_not_under_a_large_rate():
    with pytest.warns(fk.AccuracyWarning) as caught:
        well(32).cdf([1e11], [0])
    assert "Rounding in the stiffness matrix" in str(caught[0].message)
    assert well(32).laplace(1).stats["error"] < 1e-6


def test_an_operator_at_exit_is_integrated_with_its_wall_values():
    basis = skfem.Basis(skfem.MeshLine().refined(3), skfem.ElementLineP2())
    space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs())
    leaving = fk.PathFunctional(space, 0.5).at_exit()
    assert leaving.probability().integrate() == pytest.approx(1)
    assert leaving.laplace(1).average() == pytest.approx(2 * np.tanh(0.5), 1e-5)


def test_mistaken_walls_and_starts():
    functional = fk.PathFunctional(interval(8, 2, dirichlet=0), 0.6, lambda x: x[0] > 0.5)
    with pytest.raises(TypeError, match="wall must be the name of one"):
        functional.first_passage(0.1, [0.5])
    with pytest.raises(TypeError, match="start=, a density or a Delta"):
        functional.cdf([0.05], 0.1, fk.Delta(0.5))
    with pytest.warns(fk.AccuracyWarning, match=r"start=Delta\(0.25\)"):
        functional.cdf([0.05], 0.1, start=0.25)
    with pytest.raises(ValueError, match="flux has no meaning"):
        functional.mean(0.1).flux("left")
