"""The search for windows and the sums, on laws whose transforms are known in closed form."""

import re
from dataclasses import dataclass, replace

import mpmath as mp
import numpy as np
import pytest
from scipy.special import gammainc, ndtr

import skfem_fk as fk
from skfem_fk.functionals.laws.distribution import Distribution, Law
from skfem_fk.functionals.laws.window import FourierSeries, Harmonic, Window


@dataclass(frozen=True)
class Mixture:
    """Parts are (mass, place, kind, size). The harmonics are as noisy as they may be."""

    parts: list
    window: Window = None

    def within(self, window, columns, accuracy):
        return replace(self, window=window)

    def __call__(self, q, accuracy):
        p = q / self.window.width
        transforms = {
            "normal": lambda size: np.exp((p * size) ** 2 / 2),
            "uniform": lambda size: -np.expm1(-p * size) / (p * size),
            "gamma": lambda size: (1 + p * size) ** -0.3,
            "power": lambda size: complex(mp.hyp1f1(0.05, 1.05, -p * size)),
        }
        value = sum(
            mass * np.exp(-p * (place - self.window.origin)) * transforms[kind](size)
            for mass, place, kind, size in self.parts
        )
        return Harmonic(np.array([value + accuracy / 3 * np.exp(1j * abs(q) ** 2)]), accuracy)

    def cdf(self, levels):
        shapes = {
            "normal": ndtr,
            "uniform": lambda y: y.clip(0, 1),
            "gamma": lambda y: gammainc(0.3, y.clip(0)),
            "power": lambda y: y.clip(0, 1) ** 0.05,
        }
        return sum(m * shapes[kind]((levels - at) / size) for m, at, kind, size in self.parts)

    def invert(self, levels, tol=1e-3):
        run = Distribution(Law(self, np.ones(1), 0.0, 0.0, 1.0), levels, True, tol, None)
        list(run.work())
        values, errors = run.results()
        return np.abs(values[:, 0] - self.cdf(levels)), errors[:, 0]


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize(
    ("parts", "levels"),
    [
        ([(1, 0.3, "normal", 1e-7)], 0.3 + 1e-7 * np.linspace(-8, 8, 33)),
        ([(1, 1e-3, "normal", 1e-5)], 1e-3 + 1e-5 * np.linspace(-8, 8, 33)),
        ([(0.5, 0, "gamma", 1e-4), (0.5, 0, "uniform", 1)], np.geomspace(1e-14, 0.9, 40)),
        ([(1, 0, "gamma", 1e-6)], np.geomspace(1e-9, 0.9, 40)),
    ],
)
def test_narrow_laws_and_steep_starts_meet_the_tolerance(parts, levels, tol):
    errors, estimates = Mixture(parts).invert(levels, tol)
    assert (errors <= estimates).all()
    assert estimates.max() <= tol


def test_a_steep_start_at_a_loose_tolerance():
    for level in np.geomspace(1e-3, 1e-2, 12):
        errors, estimates = Mixture([(1, 0, "power", 1)]).invert(np.array([level]), 0.1)
        assert errors <= estimates <= 0.1


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_a_density_near_a_steep_start(tol):
    law = Law(Mixture([(1, 0, "power", 1)]), np.ones(1), 0.0, 0.0, 1.0)
    for level in np.geomspace(8e-3, 0.03, 5):
        run = Distribution(law, np.array([level]), False, tol, None)
        list(run.work())
        assert run.results()[0] == pytest.approx(0.05 * level**-0.95, rel=tol, abs=tol)


@pytest.mark.parametrize(
    "peak", [(0.3, 0.5, "normal", 1e-9), (0.5, 0.5, "gamma", 0.01), (0.9, 0.5, "normal", 1e-4)]
)
def test_a_warning_gives_about_the_true_error(peak):
    offsets = np.outer([-1, 1], np.geomspace(1e-5, 0.4, 40)).ravel()
    with pytest.warns(fk.AccuracyWarning, match="further from it") as caught:
        errors, estimates = Mixture([peak, (1 - peak[0], 0, "uniform", 1)]).invert(
            np.sort(0.5 + offsets)
        )
    stated = float(re.search(r"about (\S+)", str(caught[0].message))[1])
    assert 1 / 4 < stated / errors.max() < 4
    assert (estimates[errors > 1e-3] > 1e-3).all()
    assert (estimates <= 1e-3).sum() > 10


@pytest.mark.parametrize("stray", [3e-5, 1e-3])
def test_the_support_does_not_lose_a_small_mass(stray):
    window = Window(0.0, 1.0)
    law = Mixture([(1 - stray, 0.3, "normal", 1e-6), (stray, 0.7, "normal", 1e-6)], window)
    harmonics = np.array([law(q, 0).values for q in window.exponents(12)])
    low, high = FourierSeries(window, np.ones(1), harmonics).support(1e-5)
    assert 0.1 < low < 0.3
    assert 0.7 < high < 0.9


def test_mass_that_a_coarse_mesh_takes_back_later_is_not_left_out_of_the_window():
    law = Mixture(
        [(0.05, 0.2, "normal", 0.02), (-0.05, 0.5, "normal", 0.02), (1, 0.9, "normal", 5e-3)]
    )
    assert law.invert(np.array([0.3]))[0] < 1e-3


@pytest.mark.parametrize("negative", np.linspace(2e-3, 0.02, 10))
@pytest.mark.parametrize("width", [0.1, 0.4])
def test_a_sum_that_only_crosses_zero_does_not_end_the_window(negative, width):
    bottom = Mixture([(-negative / 20, 0, "normal", 1e-9), (1.2e-3, 0, "uniform", width)])
    top = Mixture([(0.02 + negative, 0, "uniform", 1), (-negative, 1, "normal", 1e-9)])
    window = Window(0.0, 1.0)
    for law in bottom, top:
        harmonics = np.array(
            [replace(law, window=window)(q, 0).values for q in window.exponents(12)]
        )
        total = np.array([sum(part[0] for part in law.parts)])
        low, high = FourierSeries(window, total, harmonics).support(1e-5)
        assert low < 0.05 * width  # the next window is padded by that much
        assert high >= (1 if law is top else width)


def test_harmonics_that_no_law_can_have():
    law = Mixture([(3, 0.2, "normal", 0.05), (-2, 0.6, "normal", 0.05)])
    with pytest.warns(fk.AccuracyWarning, match="times the mass.*Refine"):
        assert law.invert(np.array([0.4]))[1] >= 1
