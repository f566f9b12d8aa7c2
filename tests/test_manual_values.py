"""Run the manual's examples that are easy to get wrong, and hold them against closed forms."""

import re
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import skfem
from interval_reference import talbot_rule
from references import invert, relaxation
from scipy.integrate import quad
from scipy.special import erfcx, gamma
from skfem.helpers import div, dot

import skfem_fk as fk

DOCS = Path(__file__).parent.parent / "docs"
BASIS = skfem.Basis(skfem.MeshLine().refined(4), fk.ElementLineLegendre(4))


def example(page, defines, **earlier):
    """Run the block of `page` that assigns the name `defines`, and return its names and its text.

    `earlier` stands in for what the blocks before it define.
    """
    blocks = re.findall(r"^```python\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)
    (block,) = [each for each in blocks if re.search(f"^{defines} = ", each, re.M)]
    names = {**vars(skfem), "np": np, "fk": fk, **earlier}
    exec(block, names)
    return names, block


def test_washout():
    """Both species keep the shape sin πx, so their transforms solve a 2 × 2 system."""

    def mobile_free(s):
        return 1 / (s**0.7 + np.pi**2 + 5 - 5 / (s + 1))

    free = invert(lambda s: s**0.7 / s * mobile_free(s), 1)
    bound = invert(lambda s: 5 / (s + 1) * mobile_free(s), 1)
    names, text = example("media.md", "washout", basis=BASIS)
    assert names["washout"]["free"].probe(0.5) == pytest.approx(free, rel=1e-5)
    assert names["washout"]["bound"].probe(0.5) == pytest.approx(bound, rel=1e-5)
    assert f"# {free:.6g}, {bound:.6g}" in text


def test_only_the_forward_equation_keeps_the_mass_of_two_memories():
    spaces = {"free": fk.LDG(BASIS), "bound": fk.LDG(BASIS, diffusivity=0)}
    rates = np.array([[-5, 5], [1, -1]])

    def mass(exchange, forward):
        data = {"alpha": {"free": 0.7, "bound": 1}, "initial": {"free": 1}, "forward": forward}
        solution = fk.solve(fk.Problem(fk.Species(spaces, exchange), **data), 100)
        return solution["free"].integrate() + solution["bound"].integrate()

    assert mass(rates, forward=True) == pytest.approx(1, rel=1e-6)
    assert mass(rates.T, forward=False) > 2


def test_exchange_is_no_rate_in_real_time():
    names, text = example("media.md", "conversion", basis=BASIS)
    left = relaxation(0.6, 2, 5)
    assert names["conversion"]["a"].average() == pytest.approx(left, rel=1e-5)
    assert f"# {left:.4f};" in text


def test_a_wall_holds_the_mobile_part_and_not_the_density():
    fed = fk.Problem(fk.LDG(BASIS, dirichlet={"left": 3}), alpha=0.7, forward=True)
    assert fk.solve(fed, 9).probe(0) == pytest.approx(3 * 9**0.3 / gamma(1.3), rel=1e-5)


def survival(drifts, duration=0.3, diffusivity=0.5):
    """Return the survival from 0 in (−1, 1) at α = 1, under `drifts` that act one after another.

    Under a constant drift b, the density is e^(b x / 2D) times a series of decaying sines.
    """
    x, dx = np.polynomial.legendre.leggauss(100)
    k = np.arange(1, 30)[:, None] * np.pi / 2
    places, masses = np.zeros(1), np.ones(1)
    for b in drifts:
        tilt = b / (2 * diffusivity)
        amplitudes = np.sin(k * (places + 1)) @ (np.exp(-tilt * places) * masses)
        modes = np.exp(-diffusivity * (k**2 + tilt**2) * duration) * np.sin(k * (x + 1))
        places, masses = x, np.exp(tilt * x) * (amplitudes @ modes) * dx
    return masses.sum()


def test_backward_meets_a_drift_in_reverse():
    right, wrong = survival([-1, 2.5]), survival([2.5, -1])
    names, text = example("nonlinear.md", "unreversed")
    assert names["from_density"] == pytest.approx(right, rel=1e-4)
    assert names["from_reversal"] == pytest.approx(right, rel=1e-4)
    assert names["unreversed"] == pytest.approx(wrong, rel=1e-4)
    assert f"# {right:.4f}, {right:.4f}, {wrong:.4f}" in text


def test_reversing_the_coefficients_is_right_with_a_memory_too():
    basis = skfem.Basis(skfem.MeshLine(np.linspace(-1, 1, 9)), skfem.ElementLineP2())

    def solved(drift, **data):
        space = fk.Continuous(basis, diffusivity=0.5, drift=drift, dirichlet=0)
        problem = fk.Problem(space, alpha=0.6, kappa=lambda x: 1 + x[0], **data)
        return fk.solve(problem, 0.6, fk.L2(40))

    forward = solved(lambda x, t: 6 * t - 1, initial=fk.Delta(0), forward=True).integrate()
    backward = solved(lambda x, t: 6 * (0.6 - t) - 1, initial=1).probe(0)[0]
    unreversed = solved(lambda x, t: 6 * t - 1, initial=1).probe(0)[0]
    assert backward == pytest.approx(forward, rel=5e-3)
    assert unreversed != pytest.approx(forward, rel=0.1)


def test_the_sign_of_a_mixed_poisson_matrix():
    """The mean over the unit square under a unit source, from the double series of sines."""
    m, n = np.meshgrid(*[np.arange(1, 60, 2) * np.pi] * 2)
    z, weights = talbot_rule(0.1)
    transform = [(64 / (m * n) ** 2 / (s * (s**0.7 + m**2 + n**2))).sum() for s in z]
    mean = (weights @ transform).real
    names, text = example("porting.md", "heated", mesh=skfem.MeshTri().refined(2), div=div, dot=dot)
    assert names["heated"][1].average() == pytest.approx(mean, rel=1e-2)
    assert f"# {mean:.3f}" in text


def test_the_recipes_solve_the_published_equations():
    """For the mode sin πx, a Riemann-Liouville derivative is a plain power of z."""
    names, _ = example("recipes.md", "telegraph")
    names, _ = example("recipes.md", "fluid", **names)
    names, _ = example("recipes.md", "cable", **names)
    rate, beat = np.pi**2, np.sqrt(np.pi**2 - 0.25)
    telegraph = np.exp(-0.5) * (np.cos(beat) + np.sin(beat) / (2 * beat))
    fluid = invert(lambda z: 1 / (z + rate * (1 + 0.5 * z**0.6)), 1)
    cable = invert(lambda z: 1 / (z + rate * z**0.5 + z**0.2), 1)
    assert cable == pytest.approx(0.049609579, abs=1e-9)
    assert names["telegraph"].probe(0.5).item() == pytest.approx(telegraph)
    assert names["fluid"].probe(0.5).item() == pytest.approx(fluid)
    w, q = (names["cable"][field].probe(0.5).item() for field in (0, 1))
    assert w - q == pytest.approx(cable)


def test_heat_flows_through_two_resistances_in_series():
    names, text = example("recipes.md", "slab")
    flow = fk.solve(fk.Problem(names["slab"], alpha=1), np.inf).flux("right")
    assert flow == pytest.approx(wanted := 1 / (1 / names["k"] + 1 / names["h"]))
    assert f"at last {wanted:.6g}\n" in text


def test_the_neuron_fires_after_siegerts_time():
    names, text = example("recipes.md", "neuron")
    mean = fk.PathFunctional(names["neuron"], alpha=1).at_exit().mean().probe(0)
    wanted = np.sqrt(np.pi) * quad(lambda x: erfcx(-x), 0, 1)[0]
    assert mean == pytest.approx(wanted, rel=1e-6)
    assert f"# {wanted:.6g}" in text


def test_the_price_of_a_double_barrier_option():
    def stays(s):
        """Transform the probability of not touching, from the two roots of D m² + b m = s^α."""
        root = mp.sqrt(0.03**2 + 4 * 0.02 * s**0.7)
        up, down = (-0.03 + root) / 0.04, (-0.03 - root) / 0.04
        width, x = mp.log(120 / 80), mp.log(100 / 80)
        share = (1 - mp.exp(down * width)) / (mp.exp(up * width) - mp.exp(down * width))
        return (1 - share * mp.exp(up * x) - (1 - share) * mp.exp(down * x)) / s

    names, text = example("recipes.md", "option")
    wanted = np.exp(-0.05) * invert(stays, 1)
    assert names["option"].probe(np.log(100)) == pytest.approx(wanted, rel=1e-6)
    assert f"# {wanted:.6g}" in text


def test_the_slowest_mode(capsys):
    example("recipes.md", "patch", radius=BASIS)
    assert float(capsys.readouterr().out.strip("[]\n")) == pytest.approx(np.pi**2)


def test_creep():
    names, text = example("recipes.md", "creep", radius=BASIS)
    assert names["creep"].probe(1) == pytest.approx(wanted := (1 - erfcx(2)) / 2, rel=1e-6)
    assert f"# {wanted:.6g}" in text


def test_a_breakthrough_tail_that_has_died_out_is_told_of_atol():
    pulse = fk.Record([0, 0.4], [1, 0], hold=True)
    column = fk.LDG(BASIS, drift=1, diffusivity=0.02, neumann={"left": pulse}, outlet="right")
    problem = fk.Problem(column, memory=fk.MultiRate([0.5], [1]), forward=True)
    with pytest.warns(fk.AccuracyWarning, match="atol"):
        fk.solve(problem, [1, 150], fk.Contour())
    tail = fk.solve(problem, [1, 150], atol=1e-10).outflow("right")
    assert tail == pytest.approx([0.357526, 0], abs=1e-6)
