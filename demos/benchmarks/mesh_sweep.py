"""Random problems with known solutions: is `mesh_error` right, and is `mesh_tol` met?

Usage: mesh_sweep.py [COUNT [FIRST SEED]] [--readings [--continuous]], or --quick. With --readings,
the question is instead whether `probe` warns of gross errors, and of no others.
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import skfem

import skfem_fk as fk

SHAPES = {
    "line": (skfem.MeshLine1, fk.ElementLineLegendre, 1),
    "quad": (skfem.MeshQuad1, fk.ElementQuadLegendre, 2),
    "tri": (skfem.MeshTri1, fk.ElementTriDubiner, 2),
    "hex": (skfem.MeshHex1, fk.ElementHexLegendre, 3),
    "tet": (skfem.MeshTet1, fk.ElementTetDubiner, 3),
}
LAGRANGE = {  # of degree 1 and 2
    fk.ElementLineLegendre: (skfem.ElementLineP1, skfem.ElementLineP2),
    fk.ElementQuadLegendre: (skfem.ElementQuad1, skfem.ElementQuad2),
    fk.ElementTriDubiner: (skfem.ElementTriP1, skfem.ElementTriP2),
    fk.ElementHexLegendre: (skfem.ElementHex1, skfem.ElementHex2),
    fk.ElementTetDubiner: (skfem.ElementTetP1, skfem.ElementTetP2),
}
# Per shape: how often it is drawn, and the most digits of mesh_tol and of the thinnest layer.
REACH = {
    "line": (8, 8, 4),
    "quad": (4, 6, 4),
    "tri": (6, 4, 1.3),
    "hex": (1, 4, 2),
    "tet": (1, 2.3, 0.7),
}


@dataclass
class Case:
    label: str
    problem: fk.Problem
    t: float
    exact: object  # a function of x
    norm: object  # of a function of x; it is given a solution, for its mesh


def inverse(transform, t, count=32):
    """Invert on Talbot's contour, with the constants of Weideman, SINUM 44 (2006)."""
    angles = np.pi * (np.arange(count // 2) + 0.5) / (count // 2)
    cot = 1 / np.tan(0.6407 * angles)
    z = count * (0.5017 * angles * cot - 0.6122 + 0.2645j * angles)
    slope = 0.5017 * (cot - 0.6407 * angles * (1 + cot**2)) + 0.2645j
    return sum(2 * (np.exp(s) * ds * transform(s / t)).imag for s, ds in zip(z, slope)) / t


def box(shape, rng):
    kind, _, dim = SHAPES[shape]
    counts = rng.integers(1, {1: 18, 2: 7, 3: 4}[dim], dim)
    counts[1:] = counts[0] if shape in ("tri", "tet") else np.minimum(counts[1:], 2)
    return kind.init_tensor(*(np.linspace(0, 1, count + 1) for count in counts))


def slab(shape, element, alpha, rng):
    """Two layers, which meet at x = a: κ, u0 or D jumps there, or a point mass sits there."""
    a, dim = rng.uniform(0.1, 0.9), SHAPES[shape][2]
    feature = rng.choice(["walls", "kappa", "initial", "diffusivity", "delta"][: 4 + (dim == 1)])
    kappa = np.array([0, 10 ** rng.uniform(-1, 1.5) * (feature == "kappa")])
    start = np.array([1.0, 0.2 if feature == "initial" else 1]) * (feature != "delta")
    spread = np.array([1.0, 10 ** rng.uniform(-1, 1) if feature == "diffusivity" else 1])
    drift = rng.choice([0, 0, rng.uniform(-2, 2)])
    transfer, inflow = rng.choice([0, 3]), rng.choice([0, 1])
    t = (0.5 * 10 ** -rng.uniform(0, REACH[shape][2])) ** (2 / alpha)

    def transform(x, s):
        rate, level = (s + kappa) ** alpha, start / (s + kappa)
        root = np.sqrt(drift**2 + 4 * spread * rate)
        slopes = np.array([-drift - root, -drift + root]).T / (2 * spread[:, None])
        anchors = np.array([[0, a], [a, 1]])

        def waves(layer, x):
            return np.exp(slopes[layer] * (x - anchors[layer]))

        flux, none = spread[:, None] * slopes, [0, 0]
        rows = [
            [*waves(0, 0), *none],
            [*waves(0, a), *-waves(1, a)],
            [*flux[0] * waves(0, a), *-flux[1] * waves(1, a)],
            [*none, *(flux[1] + transfer) * waves(1, 1)],
        ]
        kick = rate[0] / s * (feature == "delta")
        sides = [-level[0], level[1] - level[0], kick, inflow / s - transfer * level[1]]
        weights, layer = np.linalg.solve(rows, sides).reshape(2, 2), (x > a).astype(int)
        return level[layer] + (weights[layer] * waves(layer, x[..., None])).sum(axis=-1)

    def layered(values):
        return values[0] if values[0] == values[1] else lambda x: np.where(x[0] > a, *values[::-1])

    # Points that crowd towards the walls and towards a, scattered over the other axes.
    steps = np.append(0, np.geomspace(1e-7, 0.5, 600))
    edges = np.unique([steps * a, a - steps * a, a + steps * (1 - a), 1 - steps * (1 - a)])
    edges = np.union1d(edges, np.linspace(0, 1, 4001))
    x = np.vstack([(edges[1:] + edges[:-1]) / 2, rng.random((dim - 1, len(edges) - 1))])
    space = space_on(
        skfem.Basis(box(shape, rng), element),
        diffusivity=layered(spread),
        drift=(drift, 0, 0)[:dim],
        dirichlet={"left": 0},
        robin={"right": (transfer, inflow)},
    )
    initial = fk.Delta([a]) if feature == "delta" else layered(start)
    return Case(
        f"{feature} at {a:.3f}",
        fk.Problem(space, alpha=alpha, kappa=layered(kappa), initial=initial),
        t,
        lambda x: inverse(lambda s: transform(x[0], s), t),
        lambda f, _: np.sqrt(np.diff(edges) @ f(x) ** 2),
    )


def mode(shape, element, alpha, rng):
    """A product of sines, which keeps its shape."""
    waves = np.pi * rng.integers(1, 2 if shape == "tet" else 4, SHAPES[shape][2])
    t = (10 ** rng.uniform(-3, 0.5) / (waves @ waves)) ** (1 / alpha)

    def sines(x):
        return np.prod([np.sin(wave * each) for wave, each in zip(waves, x)], axis=0)

    space = space_on(skfem.Basis(box(shape, rng), element), dirichlet=0)
    left = inverse(lambda s: s**alpha / s / (s**alpha + waves @ waves), t)
    problem = fk.Problem(space, alpha=alpha, initial=sines)
    return Case("mode", problem, t, lambda x: left * sines(x), on_own_cells)


def corner(shape, element, alpha, rng):
    """r^(2/3) at the corner of an L, or r^(1/2) where an absorbing wall turns reflecting."""
    is_l, t = rng.random() < 0.5, 10 ** rng.uniform(-2, 0)
    power, turn = (2 / 3, np.pi / 2) if is_l else (1 / 2, 0)

    def singular(x):
        angle = (np.arctan2(x[1], x[0]) - turn + 0.1) % (2 * np.pi) - 0.1
        return np.hypot(*x) ** power * np.sin(power * angle)

    line = np.linspace(-1, 1, 2 * rng.integers(1, 4) + 1)
    mesh = SHAPES[shape][0].init_tensor(line, line if is_l else line[len(line) // 2 :])
    mesh = mesh.remove_elements(lambda x: (x[0] > 0) & (x[1] > 0)) if is_l else mesh
    mesh = mesh.with_boundaries({"fixed": lambda x: is_l | (x[1] > 0) | (x[0] > 0)})
    space = space_on(skfem.Basis(mesh, element), dirichlet={"fixed": singular})
    problem = fk.Problem(space, alpha=alpha, initial=singular)
    return Case(f"corner r^{power:.2f}", problem, t, singular, on_own_cells)


def on_own_cells(f, solution):
    finer = skfem.Basis(fk.refine(solution.basis.mesh), solution.basis.mesh.elem(), intorder=7)
    return np.sqrt((f(np.asarray(finer.global_coordinates())) ** 2 * finer.dx).sum())


def true_error(case, solution, points):
    def gap(x):
        return solution.probe(x)[0] - case.exact(x)

    if points is None:
        return case.norm(gap, solution) / case.norm(case.exact, solution)
    return np.abs(gap(points)).max() / np.abs(case.exact(points)).max()


def space_on(basis, **options):
    if "--continuous" not in sys.argv:
        return fk.LDG(basis, **options)
    element = LAGRANGE[type(basis.elem)][min(basis.elem.degree, 2) - 1]()
    mesh = basis.mesh if len(basis.mesh.interior_nodes()) else fk.refine(basis.mesh)
    return fk.Continuous(skfem.Basis(mesh, element), **options)


def drawn(rng):
    odds = np.array([each[0] for each in REACH.values()])
    shape = rng.choice(list(SHAPES), p=odds / odds.sum())
    _, element, dim = SHAPES[shape]
    degree, alpha = int(rng.integers(1, 6 - dim)), float(rng.choice([0.3, 0.6, 0.9, 1]))
    family = rng.choice([slab, slab, slab, mode, corner, corner][: 6 if dim == 2 else 4])
    return family(shape, element(degree), alpha, rng), family, shape, degree, alpha


def random_points(mesh, count, rng):
    weights = rng.dirichlet(np.ones(len(mesh.t)), count).T
    return (mesh.p[:, mesh.t[:, rng.integers(mesh.nelements, size=count)]] * weights).sum(axis=1)


def readings(seed):
    """Yield the number of points, the true error, and whether the probe and the solve warned."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        case = drawn(rng := np.random.default_rng(seed))[0]
        mesh = case.problem.space.basis.mesh
        solution = fk.solve(case.problem, case.t, progress=False)
        of_data = bool(warned)
        for count in (1, 3, 20) * 4:
            exact = case.exact(points := random_points(mesh, count, rng))
            warned.clear()
            gap, size = np.abs(solution.probe(points)[0] - exact).max(), np.abs(exact).max()
            if size > 1e-3:
                yield count, gap / size, any("mesh" in str(w.message) for w in warned), of_data


def report_readings(count=700, first=0):
    rows = [row for seed in range(first, first + count) for row in readings(seed)]
    counts, errors, of_probe, of_data = map(np.array, zip(*rows))
    for points in np.unique(counts):
        gross, fine = (counts == points) & (errors > 0.2), (counts == points) & (errors < 0.01)
        print(
            f"{points} point(s): of {gross.sum()} errors above 20 %, probe warns of "
            f"{of_probe[gross].sum()}, and it or solve of {(of_probe | of_data)[gross].sum()}; "
            f"of {fine.sum()} below 1 %, probe warns of {of_probe[fine].sum()}"
        )


def trial(seed):
    """Return the label, the estimate over the true error, and how `mesh_tol` fared."""
    case, family, shape, degree, alpha = drawn(rng := np.random.default_rng(seed))
    mesh, points = case.problem.space.basis.mesh, None
    if rng.random() < 1 / 3:
        points = random_points(mesh, 3, rng)
        points = points if np.abs(case.exact(points)).max() > 1e-3 else None
    mesh_tol = 10 ** -rng.uniform(2, REACH["tri" if family is corner else shape][1])

    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        coarse = fk.solve(case.problem, case.t, tol=1e-9, points=points, progress=False)
        warned.clear()  # that the data vary too fast for it
        fine = fk.solve(case.problem, case.t, points=points, mesh_tol=mesh_tol, progress=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The mesh is too coarse")
        error, share = true_error(case, coarse, points), true_error(case, fine, points) / mesh_tol
    ratio = coarse.mesh_error()[0] / error if error > 1e-8 else np.nan
    outcome = "warned" if warned else "met" if share <= 1 else "MISSED"
    label = (
        f"{seed}: {case.label}, {mesh.nelements} {shape} of degree {degree}, alpha {alpha}, t "
        f"{case.t:.0e}, {'L2' if points is None else 'points'}, error {error:.0e}; mesh_tol "
        f"{mesh_tol:.0e} in {fine.stats['rounds']} rounds, {fine.basis.N} unknowns"
    )
    return label, points is None, ratio, outcome, share


def main(count=150, first=0):
    results = []
    for seed in range(first, first + count):
        start = time.process_time()
        label, *result = trial(seed)
        results.append(result)
        _, ratio, outcome, share = result
        seconds = time.process_time() - start
        if outcome != "met" or ratio < 1 / 3 or ratio > 3 or seconds > 5:
            print(
                f"{label}: estimate {ratio:.2g} ×, {outcome} at {share:.2g}, {seconds:.0f} s",
                flush=True,
            )
    in_l2, ratios, outcomes, shares = map(np.array, zip(*results))
    for name, chosen in (("L²", in_l2), ("at points", ~in_l2)):
        if len(some := ratios[chosen & ~np.isnan(ratios)]):
            good = np.count_nonzero((some >= 1 / 3) & (some <= 3))
            print(
                f"mesh_error {name}: {good} of {len(some)} within a factor of 3; least "
                f"{some.min():.2g}, median {np.median(some):.2g}, most {some.max():.2g}"
            )
    tally = ", ".join(f"{np.sum(outcomes == each)} {each}" for each in ("met", "warned", "MISSED"))
    print(f"mesh_tol: {tally}; at most {shares[outcomes != 'warned'].max():.2g} of it in silence")


if __name__ == "__main__":
    numbers = [1] if "--quick" in sys.argv else map(int, filter(str.isdigit, sys.argv[1:]))
    (report_readings if "--readings" in sys.argv else main)(*numbers)
