"""Reproduce the eight tables of Liu and Deng, arXiv:2205.15618, beside the printed figures.

The files in data/ hold their figures and the parameters that produce them; see docs/method.md.
To get only some of the tables, give their numbers: `python paper_tables.py 1 8`.
"""

import csv
import sys
from itertools import groupby
from math import gamma, log
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.integrate import quad
from scipy.optimize import least_squares
from skfem import Basis, MeshQuad

import skfem_fk as fk


def read(name):
    def parse(text):
        return float(text) if text[:1] not in ("", "c") else None

    with (Path(__file__).parent / "data" / name).open(encoding="utf-8") as file:
        return [{key: parse(text) for key, text in row.items()} for row in csv.DictReader(file)]


def mittag_leffler(alpha, x):
    """E_α(−x), from its integral representation."""
    cos, sin = np.cos(np.pi * alpha), np.sin(np.pi * alpha)

    def integrand(r):
        return np.exp(-(r ** (1 / alpha))) * x / (r**2 + 2 * r * x * cos + x**2)

    return sin / (np.pi * alpha) * quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-11)[0]


def wave(x):
    return np.cos(2 * np.pi * x[0]) * np.sin(2 * np.pi * x[1])


def example_1(space, alpha, kappa):
    def exact(x, t):
        return np.exp(-kappa * t) * mittag_leffler(alpha, 8 * np.pi**2 * t**alpha) * wave(x)

    return fk.Problem(space, alpha=alpha, kappa=kappa, initial=wave), exact


def example_2(space, alpha, delta):
    def kappa(x):
        return np.cos(2 * np.pi * x[0])

    def source(x, t):
        c, s = kappa(x), np.sin(2 * np.pi * x[1])
        in_time = gamma(1 + delta) / gamma(1 + delta - alpha) * t ** (delta - alpha) * c
        in_space = 4 * np.pi**2 * t**delta * (2 - t * c) * (c + t * (1 - c**2))
        return np.exp(-t * c) * s * (in_time + in_space)

    def exact(x, t):
        return np.exp(-t * kappa(x)) * t**delta * wave(x)

    return fk.Problem(space, alpha=alpha, kappa=kappa, source=source), exact


def space_of(row):
    x, degree = np.linspace(0, 1, int(row["cells"]) + 1), int(row["degree"])
    # Table 7 has as few as two cells across, on which the data need more than k + 2 points.
    basis = Basis(
        MeshQuad.init_tensor(x, x), fk.ElementQuadLegendre(degree), intorder=2 * degree + 6
    )
    return fk.LDG(basis, sigma=(row["sigma1"], row["sigma2"]), periodic=True)


def solved(row):
    if row["example"] == 1:
        problem, exact = example_1(space_of(row), row["alpha"], row["kappa"])
    else:
        problem, exact = example_2(space_of(row), row["alpha"], row["delta"])
    return fk.solve(problem, row["T"], fk.L1(int(row["steps"]), row["grading"])), exact


def error(row):
    solution, exact = solved(row)
    return row["T"] * solution.error(exact)[0]


def fit(rows):
    """Return the true Mittag-Leffler value of table 1, 2 or 3, a fitted one, and its misfit."""
    solutions, (alpha, kappa, end) = (
        [solved(row)[0] for row in rows],
        (rows[0][k] for k in ("alpha", "kappa", "T")),
    )
    # The square of an error is a parabola in that value, so three values give it.
    true = mittag_leffler(alpha, 8 * np.pi**2 * end**alpha)
    shifts = np.array([-0.01, 0, 0.01])
    amplitudes = np.exp(-kappa * end) * true * (1 + shifts)
    errors = [[each.error(lambda x, a=a: a * wave(x))[0] for each in solutions] for a in amplitudes]
    parabolas = np.polyfit(shifts, (end * np.array(errors)) ** 2, 2)

    def deviations(shift):
        return np.sqrt(np.polyval(parabolas, shift)) / [row["printed"] for row in rows] - 1

    best = least_squares(deviations, [0.0], x_scale=1e-4, gtol=None)
    return true, true * (1 + best.x[0]), np.abs(best.fun).max()


def condition_number(row):
    space = space_of(row)
    grid = fk.temporal.graded_grid(row["T"], int(row["steps"]), row["grading"])
    matrix = fk.temporal.l1_weights(grid, row["alpha"])[0] * space.mass + space.stiffness
    eigenvalues = np.linalg.eigvalsh(matrix.toarray())
    return eigenvalues[-1] / eigenvalues[0]


def tabulate(number, rows, compute, ax):
    """Return the table, and draw it too."""
    size = "steps" if number == 7 else "cells"
    across, up = ("sigma1", "condition number") if number == 8 else (size, "error")
    columns = ["k", "σ1", "σ2", "α", size, "ours", "printed", "deviation", "order"]
    table = Table(*columns[: -1 if number == 8 else None], title=f"Table {number}")
    settings = ("degree", "sigma1", "sigma2", "alpha", "delta")
    for _, series in groupby(rows, key=lambda row: [row.get(name) for name in settings]):
        points = []
        for row in series:
            ours, printed = compute(row), row["printed"]
            cells = [f"{row[name]:g}" for name in (*settings[:4], size)]
            cells += [f"{ours:.4e}", f"{printed:.4e}", f"{ours / printed - 1:+.3%}"]
            if points:
                coarser, before, _ = points[-1]
                cells.append(f"{log(before / ours) / log(row[size] / coarser):.3f}")
            table.add_row(*cells)
            points.append((row[across], ours, printed))
        table.rows[-1].end_section = number < 8
        x, ours, printed = zip(*points)
        ax.semilogy(x, ours, "C0o-", x, printed, "k+", linewidth=1, fillstyle="none")
    ax.set(title=table.title, xlabel=across.replace("sigma", "σ"), ylabel=up)
    return table


if __name__ == "__main__":
    errors = groupby(read("paper_errors.csv"), key=lambda row: int(row["table"]))
    tables = {number: (list(rows), error) for number, rows in errors}
    tables[8] = read("paper_condition.csv"), condition_number
    if not set(sys.argv[1:]) <= set(map(str, tables)):
        sys.exit(f"The tables are numbered 1 to 8; got {' '.join(sys.argv[1:])}.")

    figure, console = plt.figure(figsize=(11, 5.4), layout="constrained"), Console()
    for number in map(int, sys.argv[1:] or tables):
        ax = figure.add_subplot(2, 4, number)
        console.print(tabulate(number, *tables[number], ax))
        if number <= 3:
            text = "The true E_α is {:.7g}. A fitted {:.7g} deviates by {:.3%}."
            console.print(text.format(*fit(tables[number][0])))
    figure.legend(ax.lines[:2], ["ours", "printed"], loc="outside upper center", ncols=2)
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/paper_tables.png")
