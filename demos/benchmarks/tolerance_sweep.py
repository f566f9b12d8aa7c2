"""Is the true error within tol, or was there a warning? Random problems against dense matrices.

    python tolerance_sweep.py [COUNT [SEED]]

A case depends only on the seed and its number. It draws a mesh, walls, a material, a drift, units,
a memory, κ, output times, a tolerance and a task.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import skfem
from dense_reference import Dense, TooHard
from scipy import special

import skfem_fk as fk

PROBLEMS = ("solve", "forward", "source", "wall", "linear reaction", "nonlinear reaction")
FUNCTIONALS = ("laplace", "survival", "first_passage", "moment", "mean", "variance")


class Case:
    """`run()` gives a solution, and `reference(t)` two versions of what it should be at t."""

    def __init__(self, seed, number):
        self.random, self.notes = np.random.default_rng([seed, number]), {}
        self.task = self.pick("task", [*PROBLEMS, *PROBLEMS[:4], *FUNCTIONALS])
        self.length, self.time = self.pick("units", [(1, 1), (1, 1), (1e-6, 1e-6), (1e3, 1e9)])
        self.end = self.time * self.size("end", -2, self.pick(None, [0.7, 0.7, 3]))
        shares = {"one": [1], "even": np.linspace(0.1, 1, 10), "decades": np.geomspace(1e-6, 1, 13)}
        self.times = self.end * np.array(self.pick("times", shares))
        self.tol = self.pick("tol", [1e-3, 1e-4, 1e-6, 1e-6, 1e-8, 1e-10])
        self.draw_memory()
        self.draw_signal()
        self.draw_space()
        self.dense = Dense(self.space, self.symbol, self.onset)
        self.draw_functional() if self.task in FUNCTIONALS else self.draw_problem()

    def pick(self, name, options):
        """Choose from a list, or from a dict by name."""
        key = list(options)[self.random.integers(len(options))]
        if name:
            self.notes[name] = key
        return options[key] if isinstance(options, dict) else key

    def size(self, name, low, high):
        self.notes[name] = float(f"{10 ** self.random.uniform(low, high):.2g}")
        return self.notes[name]

    def draw_memory(self):
        kinds = ["power", "power", "normal", "normal", "two terms", "distributed"]
        kind = self.pick("memory", kinds + ["tempered"] * 2 * ("nonlinear" not in self.task))
        alpha = 1.0 if kind == "normal" else self.pick("alpha", [0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
        self.unit, self.onset = self.time**-alpha, np.inf if kind == "normal" else 0.0
        self.orders, self.weights, self.memory = np.array([alpha]), np.ones(1), {"alpha": alpha}
        if kind == "two terms":
            self.orders = np.array([alpha, self.pick("beta", [0.2, 0.6, 1.0])])
            self.weights = (
                np.array([1, self.size("weight", -2, 2)]) * self.time**self.orders * self.unit
            )
            self.memory = {"memory": fk.MultiTerm(self.orders, self.weights)}
        if kind == "distributed":
            self.orders, weights = special.roots_sh_legendre(30)
            self.weights = weights * self.time**self.orders * self.unit
            self.memory = {"memory": fk.DistributedOrder(lambda a: self.time**a * self.unit)}
        self.symbol = lambda s: np.exp(np.log(s)[..., None] * self.orders) @ self.weights
        if kind == "normal":
            self.symbol = lambda s: s
        if kind == "tempered":
            rate = self.onset = self.size("rate", -1, 3) / self.time
            self.symbol = lambda s: rate**alpha * special.expm1(alpha * special.log1p(s / rate))
            self.memory = {"memory": fk.Tempered(alpha, rate)}

    def draw_signal(self):
        """The factor in time of a source or wall value; and its pieces' delays and transforms."""
        end, w = self.end, 10 ** self.random.uniform(0, 1.6) / self.end
        on, off = 0.313 * end, 0.437 * end
        signals = {
            "constant": (None, [(0, lambda z: 1 / z, 0)]),
            "decay": (lambda t: np.exp(-w * t), [(0, lambda z: 1 / (z + w), 0)]),
            "sine": (lambda t: np.sin(w * t), [(0, lambda z: w / (z**2 + w**2), w)]),
            "root": (
                lambda t: (t / end) ** 0.5,
                [(0, lambda z: (np.pi / end / z) ** 0.5 / 2 / z, 0)],
            ),
            "pulse": (
                lambda t: on < t < off,
                [(on, lambda z: 1 / z, 0), (off, lambda z: -1 / z, 0)],
            ),
        }
        self.signal, self.pieces = self.pick("signal" * (self.task in ("source", "wall")), signals)

    def timed(self, field):
        if self.signal is None:
            return field
        return lambda x, t: field(x) * self.signal(t)

    def draw_space(self):
        length, kind = (
            self.length,
            self.pick("mesh", ["line", "line", "graded", "quad", "tri", "skew"]),
        )
        degree = self.pick("degree", [1, 2, 3] if kind in ("line", "graded") else [1, 2])
        if kind in ("line", "graded"):
            x = np.linspace(-1, 1, self.pick("cells", [4, 6, 8]) + 1)
            x = x * np.abs(x) if kind == "graded" else x
            mesh, element = skfem.MeshLine(length * (x + 1) / 2), fk.ElementLineLegendre
        else:
            x = length * np.linspace(0, 1, 3)
            mesh = (skfem.MeshQuad if kind == "quad" else skfem.MeshTri).init_tensor(x, x)
            element = fk.ElementQuadLegendre if kind == "quad" else fk.ElementTriDubiner
        if kind == "skew":  # the middle vertex moves along the jumps of the data
            points = mesh.p.copy()
            points[1, mesh.interior_nodes()] += 0.17 * length
            mesh = skfem.MeshTri(points, mesh.t)

        diffusivity = length**2 * self.unit
        layer = self.pick("layer", [1, 1, 1, 0.1, 0.01])
        speed = self.pick("sign", [1, -1]) * self.size("speed", -1, 2) * diffusivity / length
        flows = {
            "none": None,
            "no": None,
            "even": speed,
            "well": lambda x: speed * (x[0] / length - 0.5),
        }
        flow = self.pick("drift", flows)
        if flow is not None and mesh.dim() == 2:
            turning = [lambda x: speed * (0.5 - x[1] / length), flows["well"]]
            flow = self.pick("flow", {"along x": [flow, 0.0], "turning": turning})

        transfer = 10 ** self.random.uniform(-2, 3) * diffusivity / length

        def value(factor):
            return self.timed(lambda x: factor + 0 * x[0]) if self.task == "wall" else 0.0

        walls = {
            "absorbing": {"dirichlet": value(1.0)},
            "one exit": {"dirichlet": {"left": value(1.0)}},
            "robin": {"robin": (transfer, value(transfer))},
        }
        if self.task not in ("wall", "survival", "first_passage"):
            walls |= {"reflecting": {}, "periodic": {"periodic": True}}
        self.space = fk.LDG(
            skfem.Basis(mesh, element(degree)),
            diffusivity=lambda x: diffusivity * np.where(x[0] > length / 2, layer, 1),
            drift=flow,
            **self.pick("walls", walls),
        )

    def draw_problem(self):
        length, dense, task = self.length, self.dense, self.task
        rate = self.size("kappa * end", -1, 2.3) / self.end
        kappas = {"zero": 0.0, "constant": min(rate, 20 / self.end)}
        if "nonlinear" not in task:
            kappas |= {
                "smooth": lambda x: rate * np.cos(np.pi * x[0] / length) ** 2,
                "jump": lambda x: rate * (x[0] > length / 2),
                "negative": lambda x: -min(rate, 20 / self.end) * x[-1] / length,
                "imaginary": lambda x: 1j * rate * (x[0] > length / 2),
                "complex": lambda x: (0.5 + 1j) * rate * x[0] / length,
            }
        initials = {
            "one": 1.0,
            "smooth": lambda x: np.exp(x[0] / length - 2 * x[-1] / length),
            "step": lambda x: 1.0 * (x[0] > length / 2),
        }
        kappa = self.pick("kappa", kappas)
        initial = self.pick(
            "initial", initials | ({"zero": 0.0} if task in ("source", "wall") else {})
        )
        rates, start = dense.values(kappa), dense.project(dense.values(initial))
        data = {"kappa": kappa, "initial": initial, "forward": task == "forward", **self.memory}
        load, gain, scale = None, 0.0, self.symbol(np.array(1 / self.end + 0j)).real

        if task == "source":
            data["source"] = self.timed(lambda x: self.unit * (0.2 + (x[0] < length / 2)))
            load = dense.load(self.unit * (0.2 + (dense.x[0].ravel() < length / 2)))
        if task == "wall":  # u = 1 is steady for the wall value 1
            load = dense.stiffness @ dense.project(dense.values(1.0))
        if task == "linear reaction":
            factor = self.pick("gain", [-30, -3, 0.5, 1.2]) * scale / length
            data["reaction"] = lambda u, x, t: factor * x[0] * u
            gain = factor * dense.x[0].ravel()

        def reference(t):
            u = dense.evolve(t, rates, start, gain=gain, forward=task == "forward")
            for delay, *signal in self.pieces if load is not None else ():
                if t > delay:
                    u = u + dense.evolve(t - delay, rates, 0 * start, source=(load, *signal))
            return u

        self.reference = reference
        if task == "nonlinear reaction":
            data |= self.manufacture(kappa, start, scale)
        method = self.pick("method", [None, None, None, None, fk.Adaptive()])
        self.run = lambda: fk.solve(
            fk.Problem(self.space, **data), self.times, method, tol=self.tol
        )

    def manufacture(self, kappa, start, scale):
        """Return the data for which u = e^(−κt) (u₀ + v (t / end)^β)."""
        dense, orders, end = self.dense, self.orders, self.end
        power = max(orders.max(), self.pick("power", [0, 1, 2.5]))
        shape = dense.project(1 + dense.x[0].ravel() / self.length)
        law = self.pick("law", {"cubic": lambda u: -(u**3), "sine": np.sin})
        factors = self.weights * special.gamma(power + 1) / special.gamma(power + 1 - orders)
        rates = np.linalg.solve(dense.mass, dense.stiffness)

        def exact(t):
            return np.exp(-kappa * t) * (start + shape * (t / end) ** power)

        def source(x, t):
            caputo = np.exp(-kappa * t) * (factors @ t ** (power - orders)) / end**power
            linear = (caputo * shape + rates @ exact(t)) @ dense.shapes
            return (linear - scale * law(exact(t) @ dense.shapes)).reshape(x[0].shape)

        self.reference = lambda t: np.array([exact(t)] * 2)
        return {"source": source, "reaction": lambda u, x, t: scale * law(u)}

    def draw_functional(self):
        length, dense, task = self.length, self.dense, self.task
        potentials = {
            "region": lambda x: 1.0 * (x[0] > length / 2),
            "smooth": lambda x: 1 + (x[0] / length) ** 2,
            "signed": lambda x: x[0] / length - 0.4,
        }
        potential = self.pick("potential", potentials)
        values, one = dense.values(potential), dense.project(dense.values(1.0))
        p, arguments = 0.0, []
        if task == "laplace":
            p = self.pick("phase", [1, 1j, -0.1, 1 + 1j]) * self.size("p * end", -1, 2) / self.end
            arguments = [p]
        if task == "moment":
            arguments = [self.pick("order", [1, 2, 3])]

        def reference(t):
            if task == "moment":
                return dense.moments(t, values, arguments[0])[-1]
            if task in ("mean", "variance"):
                alive, first, second = dense.moments(t, values, 2) @ dense.shapes
                mean = first / alive
                return dense.project(mean if task == "mean" else second / alive - mean**2)
            if task == "first_passage":
                return -dense.evolve(t, 0 * values, one, derivative=True)
            return dense.evolve(t, p * values, one)

        functional = fk.PathFunctional(self.space, potential=potential, **self.memory)
        self.reference = reference
        self.run = lambda: getattr(functional, task)(*arguments, self.times, tol=self.tol)


def judge(seed, number):
    """Return the verdict on one case, its error over the tolerance, and its description."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        case = Case(seed, number)
        try:
            solution = case.run()
        except OverflowError:
            solution = None
        warned = any(
            "not met" in str(each.message) or "Rounding" in str(each.message) for each in caught
        )
        errors, doubts = [0.0], [0.0]
        for n in {0, len(case.times) - 1}:
            try:
                first, second = case.reference(case.times[n])
            except TooHard:
                return "no reference", 0.0, case.notes
            if solution is None:
                return "REFUSED", 0.0, case.notes
            size = case.dense.norm(second) or 1.0
            doubts.append(case.dense.norm(first - second) / size)
            errors.append(case.dense.norm(solution.u[n] - second) / size)
    share = max(errors) / case.tol
    if any(error > case.tol + 10 * doubt and doubt < 1e-2 for error, doubt in zip(errors, doubts)):
        return "warned rightly" if warned else "MISSED", share, case.notes
    if not share <= 1:
        return "no reference", 0.0, case.notes
    return "warned needlessly" if warned else "met", share, case.notes


if __name__ == "__main__":
    given = [int(each) for each in sys.argv[1:] if each != "--quick"]
    count, seed = given + [2 if "--quick" in sys.argv else 500, 0][len(given) :]
    verdicts = Counter()
    for number in range(count):
        verdict, share, notes = judge(seed, number)
        verdicts[verdict] += 1
        if verdict != "met":
            print(number, verdict, f"{share:.2g} tol", notes, flush=True)
    print(", ".join(f"{number} {verdict}" for verdict, number in verdicts.most_common()))
