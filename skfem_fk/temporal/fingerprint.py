"""Numbers that tell one run from another, so that a checkpoint is not resumed by the wrong one."""

from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from .equation import Equation
from .run import Run, State


def fingerprint(equation: Equation, run: Run, method: Any, tol: float) -> State:
    """Probe each part of the run. Functions have no identity, and hashes would see rounding."""
    space, end = equation.space, run.times[-1] or 1.0
    shares = (np.arange(64) + 0.381966) / 64
    moments = np.concatenate([end * shares, end * 1e-6**shares, run.landmarks()])
    shifts = equation.memory.symbol(np.array([1, 1e2, 1e4]) / end)
    probe = _pattern(space.size, 0)
    options = asdict(method) if is_dataclass(method) and not isinstance(method, type) else {}
    if "tol" in options or not options:
        options["tol"] = options.get("tol") or tol
    parts = {
        "method": np.frombuffer(f"{type(method).__name__} {options}".encode(), np.uint8),
        "times": run.times[:, None],
        "memory": np.log(shifts),
        "forward": np.array([equation.forward], float),
        "space": _digest(equation.solver.solve(shifts[2], space.mass(probe), 1e-13)),
        "kappa": _digest(equation.kappa),
        "initial": _digest(equation.initial),
        "source or wall data": np.zeros(0),
        "reaction": np.zeros(0),
    }
    if equation.forcing:
        asked = moments[:1] if equation.steady else moments
        parts["source or wall data"] = np.array([_digest(equation.forcing(t)) for t in asked])
    if equation.reaction:
        start = space.sample(equation.initial)
        parts["reaction"] = np.array(
            [_react(equation.reaction, start, t, index) for index, t in enumerate(moments)]
        )
    return parts


def _react(reaction: Any, start: np.ndarray, t: float, index: int) -> np.ndarray:
    """Try values of u near the start, and in turn of many sizes and either sign."""
    size = (np.abs(start).max() or 1.0) * (-2.0) ** (index % 31 - 15)
    try:
        rates = reaction(start + size * _pattern(start.size, index).reshape(start.shape) ** 2, t)
    except (ValueError, ArithmeticError, AssertionError):  # beyond its table, say
        return np.zeros(3)
    return _digest(np.clip(np.nan_to_num(np.real(rates) + np.imag(rates)), -1e100, 1e100))


def _digest(array: Any) -> np.ndarray:
    flat = np.nan_to_num(np.ravel(array))
    return np.array([_pattern(len(flat), kind) @ flat for kind in range(3)])


def _pattern(size: int, kind: int) -> np.ndarray:
    """An irregular vector that, unlike a random one, is the same in every numpy."""
    return np.cos((kind + 1.2345) * (np.arange(1, size + 1) ** 2 % 1_000_003))
