import mpmath as mp
import numpy as np
import pytest
from references import invert, lamperti, relaxation
from scipy.special import gamma

import skfem_fk as fk


def within_error(samples, exact):
    error = samples.std(axis=-1) / np.sqrt(samples.shape[-1])
    return (np.abs(samples.mean(axis=-1) - exact) <= 3.5 * error).all()


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1])
def test_mean_square_displacement_and_elapsed_time(alpha):
    times = np.array([0, 1e-4, 0.3, 0.31, 2])
    paths = fk.sample_paths([1, -1], times, alpha=alpha, paths=20_000, steps=40)
    assert within_error(
        (paths.x - [[1], [-1]]) ** 2, 2 * times[:, None] ** alpha / gamma(1 + alpha)
    )
    assert np.allclose(paths.functional, times[:, None])


def test_occupation_time():
    paths = fk.sample_paths(0, 1, alpha=0.6, potential=lambda x: x[0] > 0, paths=20_000)
    cdf, error = paths.cdf([0.1, 0.25, 0.8])
    assert (np.abs(cdf - lamperti(0.6, np.array([0.1, 0.25, 0.8]))) < 3.5 * error).all()


@pytest.mark.parametrize(
    ("walls", "wavenumber", "phase"),
    [
        ("periodic", 2, 0.3),
        ("reflecting", 1, 0.5),
        ("absorbing", 1, 0),
        ([("absorbing", "reflecting")], 0.5, 0),
        ([("reflecting", "absorbing")], 0.5, 0.5),
    ],
)
def test_each_wall_keeps_its_eigenfunction(walls, wavenumber, phase):
    def mode(x):
        return np.nan_to_num(np.sin(np.pi * (wavenumber * x + phase)))

    paths = fk.sample_paths(0.2, 0.05, alpha=0.7, box=(0, 1), walls=walls, paths=30_000, steps=30)
    assert within_error(mode(paths.x), mode(0.2) * relaxation(0.7, (np.pi * wavenumber) ** 2, 0.05))


def test_survival_over_many_decades():
    times = np.geomspace(1e-3, 100, 6)
    paths = fk.sample_paths(0.5, times, alpha=0.7, box=(0, 1), walls="absorbing", paths=40_000)
    exact = [invert(lambda s: (1 - 1 / mp.cosh(s**0.35 / 2)) / s, t) for t in times]
    assert within_error(paths.alive, exact)


def test_the_seed_decides():
    first, again, other = (
        fk.sample_paths(0, 1, alpha=0.5, paths=50, seed=seed).x for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
