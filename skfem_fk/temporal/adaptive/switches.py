"""Find the times at which data are switched on or off, so that a step can end there."""

from collections.abc import Callable

import numpy as np

_SAMPLES = 512
_MOST_SWITCHES = 128


def find_switches(signal: Callable[[float], complex], outputs: np.ndarray) -> list[float]:
    """Return where `signal` jumps; early `outputs` get finer scans of their own."""
    switches: list[float] = []
    end = np.inf
    for t in outputs[outputs > 0][::-1]:
        if t < end / 4:
            switches, end = switches + _scan(signal, t), t
    return switches


def _scan(signal: Callable[[float], complex], end: float) -> list[float]:
    """Return the jumps within (0, end), and changes that are too fast for the samples."""
    times = end * np.append(1e-9, np.arange(1, _SAMPLES + 1) / _SAMPLES)
    values = np.array([signal(t) for t in times])
    rises = np.diff(values)
    roughness = np.abs(np.diff(np.pad(rises, 1, "reflect"), 2))
    sizes = np.abs(rises)
    neighbours = np.pad(sizes, 1)
    abrupt = (roughness > sizes / 2) & (sizes >= np.maximum(neighbours[:-2], neighbours[2:]) / 2)
    found = np.flatnonzero(abrupt & (sizes > 1e-12 * np.abs(values).max()))
    found = found[np.argsort(-sizes[found])[:_MOST_SWITCHES]]
    switches = [_bisect(signal, *times[i : i + 2], *values[i : i + 2]) for i in found]
    return sorted(t for t in switches if t > 2 * times[0])


def _bisect(
    signal: Callable[[float], complex], early: float, late: float, before: complex, after: complex
) -> float:
    """Follow the larger change down to adjacent floats, or until it proves continuous."""
    size = abs(after - before)
    while early < (middle := (early + late) / 2) < late and abs(after - before) > 1e-4 * size:
        value = signal(middle)
        if abs(value - before) > abs(after - value):
            late, after = middle, value
        else:
            early, before = middle, value
    return early
