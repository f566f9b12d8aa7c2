"""Numbers that tell one run from another, so that a checkpoint is not resumed by the wrong one."""

from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from .equation import Equation
from .run import State


def fingerprint(equation: Equation, times: np.ndarray, method: Any, tol: float) -> State:
    """Probe each part of the run. Functions have no identity, and hashes would see rounding."""
    space, end = equation.space, times[-1] or 1.0
    moments = end * (np.arange(64) + 0.381966) / 64
    shifts = equation.memory.symbol(np.array([1, 1e2, 1e4]) / end)
    probe = _pattern(space.size, 0)
    solver = space.solver(shifts[2])
    options = asdict(method) if is_dataclass(method) and not isinstance(method, type) else {}
    if "tol" in options or not options:
        options["tol"] = options.get("tol") or tol
    parts = {
        "method": np.frombuffer(f"{type(method).__name__} {options}".encode(), np.uint8),
        "times": times,
        "memory": np.log(shifts),
        "forward": np.array([equation.forward], float),
        "space": _digest(solver.solve(shifts[2], space.mass(probe), 1e-13)),
        "kappa": _digest(equation.kappa),
        "initial": _digest(equation.initial),
        "source or wall data": np.zeros(0),
        "reaction": np.zeros(0),
    }
    if equation.forcing:
        parts["source or wall data"] = np.array([_digest(equation.forcing(t)) for t in moments])
    if equation.reaction:
        values = space.sample(equation.initial)
        values = np.abs(values) + _pattern(values.size, 1).reshape(values.shape) ** 2
        parts["reaction"] = np.array([_digest(equation.reaction(values, t)) for t in moments])
    return parts


def _digest(array: Any) -> np.ndarray:
    flat = np.nan_to_num(np.ravel(array))
    return np.array([_pattern(len(flat), kind) @ flat for kind in range(3)])


def _pattern(size: int, kind: int) -> np.ndarray:
    """An irregular vector that, unlike a random one, is the same in every numpy."""
    return np.cos((kind + 1.2345) * (np.arange(1, size + 1) ** 2 % 1_000_003))
