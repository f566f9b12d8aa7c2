"""Every public argument, got wrong as a newcomer would."""

import math

import numpy as np
import pytest
import skfem
from meshes import DATA, basis_on, box, interval

import skfem_fk as fk

MESH = (
    box("quad", 3)
    .with_defaults()
    .with_subdomains({"a": lambda x: x[0] < 0.5, "all": lambda x: x[0] < 2})
)
BASIS = basis_on(MESH, 1)
SPACE = fk.LDG(BASIS)
PROBLEM = fk.Problem(SPACE, alpha=0.5, initial=1)
SOLUTION = fk.solve(PROBLEM, [0, 1])
FUNCTIONAL = fk.PathFunctional(SPACE, 0.5, lambda x: x[0])
FOLDED = skfem.MeshQuad(np.array([[0, 1, 0, 1.3], [0, 0, 1, 1.7]]), np.array([[0], [1], [2], [3]]))
PRISMS = skfem.MeshTri() * skfem.MeshLine()
CURVED = fk.load_mesh(DATA / "disk.msh")
VECTORS = BASIS.with_element(skfem.ElementVector(BASIS.elem))
STORED = fk.Operator(VECTORS, np.eye(VECTORS.N), mass=np.eye(VECTORS.N) + 1)
SLIVER = [0, 0.3, 0.1 + 0.2, 1]


def ldg(**options):
    return fk.LDG(BASIS, **options)


def problem(**options):
    return fk.Problem(SPACE, **{"alpha": 0.5, **options})


def paths(**options):
    return fk.sample_paths(0.5, 1, **{"alpha": 0.5, **options})


WRONG_VALUES = [
    (lambda: fk.ElementQuadLegendre(-1), "degree"),
    (
        lambda: fk.LDG(skfem.Basis(MESH, fk.ElementQuadLegendre(3), intorder=3)),
        "too weak.*quadrature=",
    ),
    (
        lambda: fk.LDG(skfem.Basis(box("tet", 1), fk.ElementTetDubiner(3), intorder=8)),
        "negative weights",
    ),
    (lambda: fk.LDG(BASIS.with_elements("a")), "part of its mesh"),
    (lambda: fk.LDG(basis_on(FOLDED, 1)), "folded cell"),
    (lambda: fk.LDG(basis_on(skfem.MeshTri.init_tensor(SLIVER, [0, 1]), 1)), r"\(0.3, .*too thin"),
    (lambda: fk.LDG(basis_on(skfem.MeshLine(np.array([0, 1e-10, 1])), 1)), "too thin"),
    (
        lambda: fk.LDG(basis_on(skfem.MeshLine(np.array([0, 0.5, 1, 0.3])), 1)).stiffness,
        "overlap at .1",
    ),
    (lambda: ldg(sigma=2), "sigma"),
    (lambda: ldg(sigma=(1, 0, 1)), "sigma"),
    (lambda: ldg(periodic=(2,)), "periodic"),
    (lambda: ldg(periodic=(True,)), "periodic"),
    (lambda: ldg(periodic=(1, 1)), "periodic"),
    (lambda: ldg(diffusivity=-1), "diffusivity must be positive"),
    (lambda: ldg(diffusivity=lambda x: x[0] - 0.5), "diffusivity must be positive"),
    (lambda: ldg(diffusivity=[[1, 2], [2, 1]]), "diffusivity must be positive"),
    (lambda: ldg(diffusivity=[[1, 0.5], [0, 1]]), "symmetric"),
    (lambda: ldg(diffusivity=(1, 2, 3)), "diffusivity has 3 entries"),
    (lambda: ldg(drift=1), "drift needs one field per axis"),
    (lambda: ldg(dirichlet={"lft": 0}), "'lft'.*'left', 'bottom'"),
    (lambda: ldg(dirichlet=0, neumann={"top": 1}), r"dirichlet and neumann\['top'\] both"),
    (lambda: ldg(periodic=(0,), dirichlet={"left": 0}), "which is periodic"),
    (lambda: ldg(periodic=True, dirichlet=0), "no facet"),
    (lambda: ldg(dirichlet=lambda x: np.log(x[0])), "dirichlet returned NaN"),
    (lambda: SPACE.gradient(SOLUTION.u), "u has shape"),
    (lambda: SPACE.with_form(fk.forms.mass, over="edges"), "over: .*no boundary"),
    (lambda: fk.Operator(BASIS, np.eye(3)), "stiffness has shape"),
    (lambda: fk.Operator(BASIS, np.nan * SPACE.mass), "stiffness contains NaN"),
    (lambda: fk.Operator(BASIS, SPACE.mass, fixed=[-1]), "fixed"),
    (
        lambda: fk.Operator(skfem.Basis(MESH, skfem.ElementQuad2(), intorder=2), np.eye(49)),
        "intorder",
    ),
    (lambda: fk.Operator(BASIS, SPACE.mass, values=1), "values.*fixed names none"),
    (lambda: fk.Operator(BASIS, SPACE.mass, [0], values=[1]), "values has shape"),
    (lambda: fk.Operator(BASIS, SPACE.mass, mass=-1), "mass must be positive"),
    (lambda: fk.Operator(BASIS, SPACE.mass, mass=0 * SPACE.mass), "mass is zero"),
    (
        lambda: fk.Problem(STORED, alpha=1, kappa=lambda x: x[0]),
        "kappa and the memory must be constant",
    ),
    (lambda: fk.Problem(STORED, alpha=1, kappa={0: 1}), "components that the matrix couples"),
    (lambda: fk.Problem(STORED, alpha=1, initial={2: 1}), r"components, \[0, 1\]"),
    (lambda: fk.PathFunctional(STORED, 0.5, age=1), "age.*mass as a field"),
    (lambda: fk.Continuous(skfem.Basis(CURVED, skfem.ElementTriP3())), "not continuous"),
    (lambda: problem(load=np.ones(3)), "load has shape"),
    (lambda: problem(load=skfem.LinearForm(lambda v, w: w.c * v)), r"load reads w\.c"),
    (lambda: fk.solve(problem(load=BASIS.ones()), 1, mesh_tol=0.1), "load that is a vector"),
    (lambda: SOLUTION.error(fk.solve(PROBLEM, 1)), "exact has the times"),
    (lambda: SOLUTION.error(0, lambda x, t: x[0]), "gradient.*2 entries"),
    (lambda: SOLUTION.save("u.npz", kappa=True), "for ParaView"),
    (lambda: fk.temporal.History([1, 2], [0, 1], 0.5).push([1]), "u has shape"),
    (lambda: problem(alpha=0), "alpha"),
    (lambda: problem(alpha=2.5), "alpha"),
    (lambda: problem(alpha=math.nan), "alpha"),
    (lambda: fk.Problem(SPACE), "one of alpha and memory"),
    (lambda: problem(memory=fk.Tempered(0.5, 1)), "one of alpha and memory"),
    (lambda: problem(kappa=np.ones(5)), r"kappa has shape \(5,\).*per cell"),
    (lambda: problem(kappa=math.inf), "kappa"),
    (lambda: problem(kappa=lambda x: np.sin(x)), r"kappa returned shape.*x\[0\]"),
    (lambda: problem(kappa=lambda x: 1 if x[0] > 0.5 else 0), "kappa.*np.where"),
    (lambda: problem(kappa=lambda x: x[2]), "kappa.*one row of x per axis"),
    (lambda: problem(initial=lambda x: np.sqrt(x[0] - 0.5)), r"initial returned NaN.*x = \("),
    (lambda: problem(kappa=lambda x: np.linalg.norm(x - 0.5) < 0.3), "kappa reduces.*axis=0"),
    (lambda: paths(potential=lambda x: np.sum(x**2)), "potential reduces"),
    (lambda: problem(initial={"b": 1}), "no subdomain 'b'"),
    (lambda: problem(initial={"a": 1}), "no value on 6 cells"),
    (lambda: problem(initial={"a": 1, "all": 2}), "two different values"),
    (lambda: problem(reaction=lambda u, x, t: np.log(u)), "reaction returned NaN"),
    (
        lambda: fk.solve(problem(source=lambda x, t: np.sqrt(0.5 - t)), 1),
        r"source returned NaN.*t = 0\.505",
    ),
    (lambda: fk.solve(PROBLEM, [1, 0.5]), "times must be strictly increasing"),
    (lambda: fk.solve(PROBLEM, []), "times"),
    (lambda: fk.solve(PROBLEM, -1), "times"),
    (lambda: fk.solve(PROBLEM, 1, tol=0), "tol"),
    (lambda: fk.solve(PROBLEM, 2, fk.L1(grid=[0, 1])), "grid ends at 1"),
    (lambda: fk.solve(PROBLEM, 1, fk.L1(1000, grading=200)), "grading"),
    (lambda: fk.solve(problem(reaction=lambda u, x, t: t), 1, fk.Contour()), "Leave out method"),
    (lambda: fk.solve(PROBLEM, 1, fk.Contour(), checkpoint="run.npz"), "checkpoint"),
    (lambda: fk.steps(PROBLEM, 0, fk.L1(5)), "end"),
    (lambda: fk.L1(), "steps and grid"),
    (lambda: fk.L1(0), "steps"),
    (lambda: fk.L1(grid=[0.1, 1]), "start at 0"),
    (lambda: fk.L1(5, history="full"), "history"),
    (lambda: fk.L2(5, grading=-1), "grading"),
    (lambda: fk.Contour(2), "tol"),
    (lambda: fk.Adaptive(breakpoints=[2, 1]), "breakpoints"),
    (lambda: fk.Checkpoint("run.npz", every=-1), "every"),
    (lambda: fk.Tempered(0.5, -1), "rate"),
    (lambda: fk.MultiTerm([0.5, 2], [1, 1]), "alphas"),
    (lambda: fk.MultiTerm([0.5], [1, 1]), "weights"),
    (lambda: fk.DistributedOrder(lambda alpha: alpha - 0.5), "density"),
    (lambda: fk.DistributedOrder(0), "density"),
    (lambda: fk.Memory(lambda s: s**1.5), "symbol"),
    (lambda: fk.Memory(lambda s: 1 + s), "symbol"),
    (lambda: fk.Memory(lambda s: np.log(1 + s), onset=2), "onset=2.* is too large"),
    (lambda: fk.Memory(lambda s: s / (1 + s), onset=2), "onset=2.* is too large"),
    (lambda: SOLUTION.probe(np.zeros((5, 2))), "points.*transpose"),
    (lambda: SOLUTION.probe([math.nan, 0]), "points"),
    (lambda: SOLUTION.error(lambda x, t: x), "exact returned shape"),
    (lambda: SOLUTION.save("u.png"), r"\.pvd"),
    (lambda: SOLUTION.save("u.pvd", fields={"u": 1}), "taken"),
    (lambda: SOLUTION.save("u.pvd", fields={"a\nb": 1}), "printable"),
    (lambda: SOLUTION.plot(0.4), "not a stored time"),
    (lambda: SOLUTION.plot(kind="xt"), "kind"),
    (lambda: fk.PathFunctional(ldg(dirichlet=1), 0.5), "zero wall data"),
    (lambda: FUNCTIONAL.moment(-1, 1), "order"),
    (lambda: FUNCTIONAL.first_passage(1), "absorbs no path"),
    (lambda: FUNCTIONAL.cdf([0.5], 0, [0, 0]), "t must"),
    (lambda: FUNCTIONAL.cdf([0.5], 1, [0, 2]), "outside"),
    (lambda: fk.PathFunctional(ldg(robin=(-1, 0)), 0.5).cdf(0.5, 1, [0, 0]), "creates paths"),
    (lambda: fk.facet_pairs(skfem.Basis(PRISMS, skfem.ElementWedge1())), "prisms"),
    (lambda: fk.Series("u.pvd", skfem.Basis(PRISMS, skfem.ElementWedge1())), "prisms"),
    (lambda: paths(box=(0, 0.1)), "start.*outside"),
    (lambda: paths(box=(0, 1), walls="sticky"), "walls"),
    (lambda: paths(walls="absorbing"), "needs a box"),
    (lambda: paths(potential=lambda x: np.log(x[0] - 1)), "potential"),
    (lambda: fk.temporal.caputo_derivative([1, 2], [0, 1, 2], 0.5), "samples"),
]
WRONG_TYPES = [
    (lambda: fk.ElementQuadLegendre(1.5), "degree"),
    (lambda: fk.LDG(MESH), "basis"),
    (lambda: fk.LDG(skfem.Basis(MESH, skfem.ElementQuad1())), "ElementQuad1.*Operator"),
    (lambda: ldg(periodic=0), "periodic"),
    (lambda: ldg(periodic="x"), "periodic"),
    (lambda: ldg(diffusivity=1j), "diffusivity"),
    (lambda: ldg(dirichlet=["left"]), "dirichlet must give values"),
    (lambda: ldg(dirichlet=True), "dirichlet must give values"),
    (lambda: ldg(robin={"left": 1}), r"pair \(a, g\)"),
    (lambda: fk.Operator(BASIS, fk.forms.mass), "stiffness"),
    (lambda: fk.Problem(BASIS, alpha=0.5), r"space must be LDG\(basis\)"),
    (lambda: fk.Continuous(BASIS), "Lagrange.*LDG"),
    (lambda: fk.solve(fk.Problem(STORED, alpha=1), 0).plot(), r"solution\[0\]\.plot"),
    (lambda: SOLUTION[0], "no components"),
    (lambda: problem(load=lambda x: x[0]), r"load\(t\) gets only the time"),
    (lambda: problem(load={"left": 1}), "LinearForm"),
    (lambda: problem(reaction=lambda u, x, t: u.grad[0]), "reaction.*load="),
    (lambda: problem(alpha="0.5"), "alpha"),
    (lambda: problem(alpha=None, memory=0.5), "memory"),
    (lambda: problem(kappa="cos(x)"), "kappa"),
    (lambda: problem(kappa=lambda x, y: x), r"kappa must be a function f\(x\)"),
    (lambda: problem(initial=lambda x: math.sin(x[0])), "initial.*numpy in place of math"),
    (lambda: problem(initial=lambda x: None), "initial must return numbers"),
    (lambda: problem(source=lambda x, y, t: 1), r"source.*f\(x, t\)"),
    (lambda: problem(reaction=lambda u: u), r"r\(u, x, t\)"),
    (lambda: problem(reaction=lambda x, t, u: -u), r"r\(u, x, t\).*takes \(x, t, u\)"),
    (lambda: problem(source=lambda t, x: t), r"source.*takes \(t, x\)"),
    (lambda: problem(source=lambda x, y: y), r"source.*x\[0\], x\[1\]"),
    (lambda: ldg(dirichlet=lambda t: np.sin(t)), r"dirichlet.*f\(x, t\)"),
    (lambda: problem(source=skfem.LinearForm(lambda v, w: v)), "source.*not a form"),
    (lambda: SPACE.with_form(skfem.LinearForm(lambda v, w: v)), "form must be a BilinearForm"),
    (lambda: problem(forward="yes"), "forward"),
    (lambda: fk.solve(SPACE, 1), "problem"),
    (lambda: fk.solve(PROBLEM, "1"), "times"),
    (lambda: fk.solve(PROBLEM, 1, "L1"), "method"),
    (lambda: fk.solve(PROBLEM, 1, fk.L1), "method"),
    (lambda: fk.solve(PROBLEM, 1, progress="on"), "progress"),
    (lambda: fk.solve(PROBLEM, 1, checkpoint=True), "checkpoint"),
    (lambda: fk.steps(PROBLEM, 1, fk.Contour()), "must take steps"),
    (lambda: fk.L1(10.5), "steps"),
    (lambda: fk.Memory(math.sqrt), "symbol"),
    (lambda: fk.load_mesh(None), "path"),
    (lambda: fk.PathFunctional(SPACE, 0.5, 1j), "potential"),
    (lambda: FUNCTIONAL.laplace([1, 2], 1), "p must be one number"),
    (lambda: FUNCTIONAL.mean(1, executor=4), "executor"),
]
TOO_LARGE = [
    (OverflowError, lambda: fk.solve(problem(kappa=-1000, initial=1), 1), "overflows at t = 1"),
    (OverflowError, lambda: fk.solve(problem(kappa=-1000, initial=1), 1, fk.L1(99, 1)), "t = 0.7"),
    (OverflowError, lambda: fk.solve(problem(kappa=-1e9, initial=1), 1), "overflows"),
    (MemoryError, lambda: fk.solve(PROBLEM, 1, fk.L1(10**13)), r"about [\d,.]+ GB"),
    (
        MemoryError,
        lambda: fk.solve(fk.Problem(interval(10**4), alpha=1), np.arange(10**7)),
        "fewer times",
    ),
    (MemoryError, lambda: paths(paths=10**13), "fewer paths"),
]


@pytest.mark.parametrize(
    ("kind", "mistake", "words"),
    [(ValueError, *each) for each in WRONG_VALUES]
    + [(TypeError, *each) for each in WRONG_TYPES]
    + TOO_LARGE,
)
def test_a_mistake_is_named_and_writes_nothing(kind, mistake, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(kind, match=words):
        mistake()
    assert not list(tmp_path.iterdir())


def test_a_wall_value_may_be_an_interpolated_vector():
    u = BASIS.project(lambda x: x[0] + 2 * x[1])
    steady = fk.solve(fk.Problem(ldg(dirichlet=BASIS.interpolate(u)), alpha=1), 10)
    assert np.allclose(steady.u[0], u, atol=1e-6)


def test_lists_integers_and_single_precision_simply_work():
    space = fk.LDG(
        basis_on(MESH, np.int64(1)), sigma=[1, 0], diffusivity=np.float32(2), drift=[0, 1]
    )
    given = fk.Problem(space, alpha=np.float32(0.5), kappa=lambda x: 1, initial=[2] * 9)
    for times in (range(3), np.arange(3, dtype=np.float32)):
        solution = fk.solve(given, times, fk.L1(np.int32(64), 1))
        assert solution.u.dtype == solution.t.dtype == float
        assert np.allclose(solution.probe([[0], [1]])[:, 0], 2 * np.exp(-np.arange(3)), rtol=1e-3)


def test_reprs_are_short_and_say_what_matters():
    assert (
        repr(PROBLEM)
        == "Problem(LDG(ElementQuadLegendre(1) on 9 cells, 36 unknowns), alpha=0.5, kappa = 0)"
    )
    assert repr(SOLUTION).startswith(
        "Solution(2 times from 0 to 1, 36 unknowns, Contour on the tensor path"
    )
    others = [
        FUNCTIONAL,
        fk.L1(grid=range(999)),
        fk.DistributedOrder(1),
        fk.Operator(BASIS, SPACE.mass),
        paths(paths=9),
    ]
    assert max(len(repr(each)) for each in others) < 130
