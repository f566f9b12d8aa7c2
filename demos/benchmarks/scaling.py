"""Time and memory as the steps and the mesh grow, and a step against the memory's bandwidth."""

import time

import numpy as np
from case import GRADING, QUICK, isolated, ours

import skfem_fk as fk


def run(shape, cells, steps):
    cells, steps = (max(cells // 16, 2), steps // 5) if QUICK else (cells, steps)
    result = isolated(ours, shape, cells, fk.L1(steps, GRADING))
    unknowns = (3 * cells) ** (3 if shape == "hex" else 2)
    print(
        f"{cells} {shape} cells across, {unknowns:,} unknowns, {steps} steps: "
        f"{result.seconds:.1f} s, {1e9 * result.seconds / unknowns / steps:.0f} ns per unknown and "
        f"step, {result.gigabytes:.2f} GB"
    )
    return result


def streaming_time(cells):
    """Copy as many bytes as a step reads and writes, between arrays too large for the cache."""
    points, unknowns = 16 * cells**2, 9 * cells**2
    # History: 10 rows read, 5 for the fold, 9 for κ, load and sample. Solve: 11 passes in and out.
    doubles = 24 * points + 26 * unknowns
    source, target = np.ones(2**25), np.ones(2**25)
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        target[:] = source
        seconds.append(time.perf_counter() - start)
    return min(seconds) * doubles / (2 * source.size)


if __name__ == "__main__":
    short, long = run("quad", 128, 1000), run("quad", 128, 1000 if QUICK else 10_000)
    print(
        f"Ten times the steps: {long.seconds / short.seconds:.1f} times the time, "
        f"{long.gigabytes / short.gigabytes:.2f} times the memory"
    )
    for shape, cells in (("quad", 128), ("quad", 256), ("quad", 512), ("hex", 32)):
        if not QUICK or shape == "hex":
            run(shape, cells, 200)
    # Last, because a child process inherits this one's peak memory.
    step, stream = long.seconds / long.stats["steps"], streaming_time(8 if QUICK else 128)
    print(f"A step takes {1e3 * step:.1f} ms; streaming its arrays takes {1e3 * stream:.1f} ms")
