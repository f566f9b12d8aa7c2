"""Surfaces and networks, against closed forms and against the flat meshes that they unfold to."""

import pickle

import numpy as np
import pytest
import skfem
from meshes import dendrite, sphere
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation
from skfem.helpers import dot
from skfem.models import laplace, mass

import skfem_fk as fk

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
SECTIONS = {"trunk": 1, "short": 1 / 4, "long": 1 / 16}


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(np.abs(errors)), 1)[0]


def sphere_without_cap(level):
    """Its rim is a polygon on the circle θ = π/6, and the south pole is a vertex."""
    disk = skfem.MeshTri.init_circle(0).refined(level)
    theta, phi = np.pi * (1 - 5 / 6 * np.abs(disk.p).sum(axis=0)), np.arctan2(*disk.p)
    p = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    return fk.MeshSurface(np.array(p), disk.t)


def test_survival_on_a_sphere_converges_at_second_order():
    errors = []
    for level in 3, 4, 5:
        basis = skfem.Basis(sphere_without_cap(level), skfem.ElementTriP2())
        survival = fk.PathFunctional(fk.Continuous(basis, dirichlet=0), alpha=0.7).survival(1)
        errors.append(survival.probe([0, 0, -1]).item() - 0.7744600493)
    assert order(errors) == pytest.approx(2, abs=0.1)
    assert (4 * errors[2] - errors[1]) / 3 == pytest.approx(0, abs=1e-5)


def test_survival_on_a_dendrite():
    basis = skfem.Basis(dendrite(6), skfem.ElementLineP2())
    space = fk.Continuous(basis, weight=SECTIONS, dirichlet={"root": 0})
    survival = fk.PathFunctional(space, alpha=0.7).survival([1, 10], tol=1e-10)
    assert survival.probe([1, -1.2, 1.6])[:, 0] == pytest.approx([0.8400046294, 0.2459912235], 1e-8)


def test_the_flux_through_a_junction_is_what_the_branches_produce():
    basis = skfem.Basis(dendrite(2), skfem.ElementLineP2())
    space = fk.Continuous(basis, weight=SECTIONS, dirichlet={"root": 0})
    steady = fk.solve(fk.Problem(space, alpha=1, source=1), np.inf)
    assert steady.flux("root") == pytest.approx(1 + 1 / 4 + 2 / 16)
    for region, volume in ("short", 1 / 4), ("long", 2 / 16), ("trunk", -3 / 8):
        assert steady.flux("fork", out_of=region) == pytest.approx(volume)


def test_a_weight_that_varies_is_known_on_every_side_of_a_junction():
    def weight(x):
        return 1 + x[1] ** 2

    basis = skfem.Basis(dendrite(5), skfem.ElementLineP2())
    space = fk.Continuous(basis, weight=weight, dirichlet={"root": 0})
    steady = fk.solve(fk.Problem(space, alpha=1, source=1), np.inf)
    for region, volume in ("short", 1 + 0.8**2 / 3), ("long", 2 + 2 * 1.2**2 / 3):
        assert steady.flux("fork", out_of=region) == pytest.approx(volume, 1e-3)


def test_the_users_own_forms_have_tangential_gradients():
    basis = skfem.Basis(sphere(3), skfem.ElementTriP1())
    rates, modes = eigh(laplace.assemble(basis).toarray(), mass.assemble(basis).toarray())
    assert rates[:9] == pytest.approx([0, *[2] * 3, *[6] * 5], rel=0.05, abs=1e-10)
    space = fk.Operator(basis, laplace.assemble(basis))
    decayed = fk.solve(fk.Problem(space, alpha=1, initial=modes[:, 1]), 0.5)
    assert decayed.u[0] == pytest.approx(np.exp(-rates[1] / 2) * modes[:, 1], abs=1e-6)
    assert basis.probes(np.array([[0], [0], [1.0]])) @ basis.doflocs[2] == pytest.approx(1)


def test_a_facet_basis_has_the_conormal():
    """By the divergence theorem, ∮ x·n is twice the area of a flat disk."""
    flat = skfem.MeshTri.init_circle(2)
    mesh = fk.MeshSurface(TURN[:, :2] @ flat.p, flat.t)
    rim = skfem.FacetBasis(mesh, skfem.ElementTriP2())
    area = skfem.Basis(flat, skfem.ElementTriP1()).dx.sum()
    assert skfem.Functional(lambda w: dot(w.x, w.n)).assemble(rim) == pytest.approx(2 * area)


class Folded:
    """A flat mesh, and the same folded sharply along x = 1/2 and turned in space."""

    def __init__(self, dim, is_folded):
        self.dim, self.is_folded = dim, is_folded
        flat = skfem.MeshTri().refined(2) if dim == 2 else fk.refine(skfem.MeshLine().refined(3))
        names = {"inlet": lambda x: x[0] == 0, "far": lambda x: x[0] == 1}
        flat = flat.with_boundaries(names | {"fold": flat.facets_satisfying(lambda x: x[0] == 0.5)})
        flat = flat.with_subdomains({"near": lambda x: x[0] < 0.5, "beyond": lambda x: x[0] > 0.5})
        kind = fk.MeshSurface if dim == 2 else fk.MeshNetwork
        mesh = (
            kind(self.place(flat.p), flat.t, flat.boundaries, flat.subdomains)
            if is_folded
            else flat
        )
        self.basis = skfem.Basis(mesh, skfem.ElementTriP2() if dim == 2 else skfem.ElementLineP2())
        self.point = self.place(np.array([[0.7], [0.4]])[:dim])

    # The directions of x and y, and the normal, before the fold and after it.
    FRAMES = TURN, TURN @ np.array([[-0.6, 0, -0.8], [0, 1, 0], [0.8, 0, -0.6]])

    def place(self, x):
        if not self.is_folded:
            return x
        local = np.pad(x - 0.5 * np.eye(self.dim)[:, :1], ((0, 3 - self.dim), (0, 0)))
        return np.where(x[0] < 0.5, self.FRAMES[0] @ local, self.FRAMES[1] @ local)

    def s(self, x):
        """Return the flat coordinate x."""
        if not self.is_folded:
            return x[0]
        along, _, above = np.tensordot(TURN.T, x, 1)
        return 0.5 + np.where(above > 1e-13, above / 0.8, along)

    def per_axis(self, entries):
        """Return a vector or a matrix, given in the frame of the cells with some normal part."""
        entries = np.array(entries, float)
        if not self.is_folded:
            return tuple(entries[(slice(self.dim),) * entries.ndim].tolist())
        turned = [f @ entries @ f.T if entries.ndim == 2 else f @ entries for f in self.FRAMES]
        return {name: tuple(each.tolist()) for name, each in zip(("near", "beyond"), turned)}

    def space(self, **others):
        stated = {
            "diffusivity": self.per_axis([[1, 0.2, 5], [0.2, 2, 3], [5, 3, -7]]),
            "drift": self.per_axis([0.8, -0.3, 900]),
            "weight": lambda x: 1 + self.s(x),
            "dirichlet": {"inlet": 0},
            "robin": {"far": (2, 0)},
        }
        return fk.Continuous(self.basis, **(stated | others))

    def problem(self, **others):
        stated = {"alpha": 0.7, "initial": 1, "kappa": lambda x: self.s(x) ** 2}
        return fk.Problem(self.space(), **(stated | others))

    def paths(self, potential=None, **others):
        potential = potential or {"near": 1, "beyond": 0}
        return fk.PathFunctional(self.space(), alpha=0.7, potential=potential, **others)


def readings(case, solution):
    gradient = np.linalg.norm(solution.error(0, gradient=(0,) * len(case.point)))
    return (
        solution.probe(case.point),
        solution.average("beyond"),
        solution.flux("inlet"),
        solution.flux("far"),
        solution.flux("fold", out_of="near"),
        gradient,
    )


def species(case):
    spaces = {
        "free": case.space(),
        "bound": fk.Continuous(case.basis, diffusivity=0, weight=lambda x: 1 + case.s(x)),
    }
    problem = fk.Problem(fk.Species(spaces, [[-1, 1], [2, -2]]), alpha=0.7, initial=1)
    return fk.solve(problem, 0.3)["bound"].probe(case.point)


def sensitivities(case):
    solution = fk.solve(case.problem(), 0.3, tol=1e-8)
    found = solution.sensitivity(["diffusivity", "kappa", "robin", "drift"], points=case.point)
    drift = np.linalg.norm(found.pop("drift"), axis=2)
    return *found.values(), drift, solution.sensitivity("diffusivity", wall="inlet")


def nonlinear(case):
    space = case.space(diffusivity=lambda u, x, t: 1 + u**2, drift=None)
    problem = fk.Problem(space, alpha=0.7, initial=1, reaction=lambda u, x, t: -(u**2))
    return fk.solve(problem, 0.1, fk.L1(8)).probe(case.point)


JOBS = {
    "readings": lambda c: readings(c, fk.solve(c.problem(), [0.1, 1])),
    "forward": lambda c: fk.solve(c.problem(initial=fk.Delta(c.point), forward=True), 1).outflow(
        "inlet"
    ),
    "memory": lambda c: fk.solve(c.problem(alpha=None, memory=fk.Tempered(0.6, 2)), 1, fk.CQ(8)).u,
    "response": lambda c: fk.response(c.problem(source=1), 3).probe(c.point),
    "species": species,
    "nonlinear": nonlinear,
    "sensitivities": sensitivities,
    "mean": lambda c: c.paths().mean(0.3).probe(c.point),
    "reset": lambda c: c.paths(reset=(2, fk.Delta(c.point))).survival(0.3).probe(c.point),
    "local time": lambda c: c.paths(fk.LocalTime("far")).moment(1, 0.3).probe(c.point),
    "law": lambda c: c.paths().cdf([0.1], 0.3, start=fk.Delta(c.point), tol=1e-3),
    "exit": lambda c: c.paths().at_exit("far").probability().probe(c.point),
}


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("job", JOBS)
def test_folding_a_mesh_changes_nothing(job, dim):
    flat, folded = (JOBS[job](Folded(dim, is_folded)) for is_folded in (False, True))
    for own, other in zip(flat, folded, strict=True):
        assert other == pytest.approx(own, abs=1e-6 * np.abs(own).max())


def test_a_tensor_need_not_act_along_the_normal():
    flat, along = skfem.MeshTri().refined(), TURN[:, :2]
    basis = skfem.Basis(fk.MeshSurface(along @ flat.p, flat.t), skfem.ElementTriP1())
    projected = fk.Continuous(basis, diffusivity=along @ along.T).stiffness
    assert projected.toarray() == pytest.approx(laplace.assemble(basis).toarray())
    line = skfem.Basis(dendrite(0), skfem.ElementLineP1())
    with pytest.raises(ValueError, match="must be positive"):
        fk.Continuous(line, diffusivity=(0, 1, 1))


def band(half_turns, count=48):
    """A band of the width 0.2 round a circle of the length 2π."""
    angle, across = np.meshgrid(np.arange(count) * 2 * np.pi / count, [-0.1, 0, 0.1], indexing="ij")
    radius = 1 + across * np.cos(half_turns * angle / 2)
    p = radius * np.cos(angle), radius * np.sin(angle), across * np.sin(half_turns * angle / 2)
    own = np.arange(3 * count).reshape(count, 3)
    ahead = np.vstack([own[1:], own[0, :: (-1) ** half_turns]])
    t = [own[:, :2], own[:, 1:], ahead[:, 1:]], [own[:, :2], ahead[:, 1:], ahead[:, :2]]
    return fk.MeshSurface(np.reshape(p, (3, -1)), np.hstack(np.reshape(t, (2, 3, -1))))


def test_a_moebius_strip_relaxes_like_a_ring():
    space = fk.Continuous(skfem.Basis(band(1), skfem.ElementTriP3()))
    solution = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: x[0] / np.hypot(*x[:2])), 1)
    assert solution.probe([1, 0, 0]).item() == pytest.approx(np.exp(-1), 0.01)


def test_a_tube_is_periodic_along_its_axis():
    flat = skfem.MeshTri.init_tensor(np.arange(4.0), np.linspace(0, 1, 9))
    corners = np.array([[0, 1, 0, 0], [0, 0, 1, 0]])[:, flat.p[0].astype(int)]
    tube = fk.MeshSurface(np.vstack([corners, flat.p[1]]), flat.t).remove_duplicate_nodes()
    space = fk.Continuous(skfem.Basis(tube, skfem.ElementTriP2()), periodic=(2,))
    wave = fk.Problem(space, alpha=1, initial=lambda x: np.sin(2 * np.pi * x[2]))
    exact = np.exp(-((2 * np.pi) ** 2) * 0.02)
    assert fk.solve(wave, 0.02).probe([0.5, 0, 1.25]).item() == pytest.approx(exact, 0.01)


def test_vertices_that_are_in_no_cell_do_no_harm():
    whole = sphere(2)
    kept = np.flatnonzero(whole.p[2, whole.t].mean(axis=0) < 0.7)
    found = []
    for mesh in fk.MeshSurface(whole.p, whole.t[:, kept]), whole.restrict(kept):
        space = fk.Continuous(skfem.Basis(mesh, skfem.ElementTriP2()), dirichlet=0)
        found.append(fk.solve(fk.Problem(space, alpha=0.7, initial=1), 1).integrate())
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("element", [skfem.ElementTriP1(), skfem.ElementTriP2()])
def test_the_mesh_error_on_a_surface(element):
    """A slanted square has no error from its facets."""
    flat = skfem.MeshTri().refined(3)
    basis = skfem.Basis(fk.MeshSurface(TURN[:, :2] @ flat.p, flat.t), element)

    def exact(x, t):
        return np.sin(np.pi * np.tensordot(TURN.T[:2], x, 1)).prod(axis=0) * np.exp(
            -2 * np.pi**2 * t
        )

    problem = fk.Problem(fk.Continuous(basis, dirichlet=0), alpha=1, initial=lambda x: exact(x, 0))
    solution = fk.solve(problem, 0.05)
    assert 1 < solution.mesh_error() / (solution.error(exact) / solution.error(0)) < 2
    with pytest.raises(ValueError, match=r"mesh_tol .* MeshSurface"):
        fk.solve(problem, 0.05, mesh_tol=1e-3)


def test_the_mesh_error_of_species_at_the_tip_of_a_network():
    def solved(level):
        basis = skfem.Basis(dendrite(level), skfem.ElementLineP1())
        free = fk.Continuous(basis, weight=SECTIONS, dirichlet={"root": 0})
        slow = fk.Continuous(basis, weight=SECTIONS, diffusivity=np.full(basis.nelems, 0.3))
        space = fk.Species({"a": free, "b": slow.with_form(mass)}, [[-1, 1], [1, -1]])
        problem = fk.Problem(space, alpha=0.7, initial=1, forward=True)
        return fk.solve(problem, 1, points=[1, -1.2, 1.6])

    coarse, fine = solved(2), solved(7)
    own, exact = (np.array([u.probe([1, -1.2, 1.6]) for u in each]) for each in (coarse, fine))
    assert 1 < coarse.mesh_error() / (np.abs(own - exact).max() / exact.max()) < 2


@pytest.mark.parametrize("mesh", [sphere(2), dendrite(2)], ids=["surface", "network"])
def test_output(mesh, tmp_path):
    import meshio

    element = skfem.ElementTriP2() if mesh.dim() == 2 else skfem.ElementLineP2()
    space = fk.Continuous(skfem.Basis(mesh, element))
    solution = fk.solve(fk.Problem(space, alpha=0.5, initial=lambda x: x[2]), [0, 1])
    solution.save(tmp_path / "u.npz")
    for other in fk.load_solution(tmp_path / "u.npz"), pickle.loads(pickle.dumps(solution)):
        assert type(other.basis.mesh) is type(mesh)
        assert other.probe(mesh.p)[0] == pytest.approx(mesh.p[2])
        assert other.integrate() == pytest.approx(solution.integrate())
    solution.save(tmp_path / "u.pvd", gradient=True, fields={"x": lambda x: x[0]})
    solution.save(tmp_path / "u.xdmf")
    frame = meshio.read(tmp_path / "u_0000.vtu")
    assert frame.point_data["u"] == pytest.approx(frame.points[:, 2])
    assert frame.point_data["gradient"].shape == frame.points.shape

    ax = solution.plot(0, vmin=-3)
    ax.figure.savefig(tmp_path / "u.png", dpi=20)
    colours = ax.collections[0]
    assert (ax.name, colours.get_clim()[0]) == ("3d", -3)
    assert colours.get_array().max() == pytest.approx(mesh.p[2].max(), 0.03)
    with pytest.raises(ValueError, match="projection='3d'"):
        solution.plot(ax=ax.figure.add_subplot())


def test_a_network_along_an_axis_is_drawn():
    mesh = fk.MeshNetwork([[0, 1], [0, 0]], [[0], [1]]).mirrored((1, 0))
    space = fk.Continuous(skfem.Basis(mesh, skfem.ElementLineP1()))
    ax = fk.solve(fk.Problem(space, alpha=1, initial=1), 0).plot()
    assert np.min(ax.collections[0].get_segments()) == -1


def test_ldg_names_the_remedy():
    with pytest.raises(ValueError, match=r"MeshSurface.*Use Continuous"):
        fk.LDG(skfem.Basis(sphere(0), fk.ElementTriDubiner(1)))
