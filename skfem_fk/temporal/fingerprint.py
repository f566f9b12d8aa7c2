"""Numbers that tell one run from another, so that a checkpoint is not resumed by the wrong one.

Functions have no identity, and a hash would see rounding errors. So each part of the run is
evaluated, and reduced to a few products with fixed vectors. Every number in this file is part of
the checkpoint format.
"""

from collections.abc import Callable
from dataclasses import asdict, is_dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..checks.types import Shift, Values
from .forcing import Forcing
from .goal import Goal
from .run import Method, Run
from .snapshots import Snapshot
from .system import System

_SHARES = (np.arange(64) + 0.381966) / 64  # of the run; never a round time, where data may jump
_EARLIEST = 1e-6  # the same shares serve as exponents of this
_FREQUENCIES = np.array([1, 1e2, 1e4])  # at which the memory is probed, in units of 1 / end
_SOLVER_ACCURACY = 1e-13
_SIZES = 31  # powers of −2, centred on 1, by which u is disturbed in a reaction
_LARGEST_RATE = 1e100  # keeps a digest finite


def fingerprint(system: System, run: Run, method: Method, goal: Goal) -> Snapshot:
    """Return arrays by the name of the part that they describe."""
    matrices, end = system.matrices, run.times[-1] or 1.0
    moments = _moments(end, run.landmarks())
    symbols = [system.memory.symbol(s) for s in _FREQUENCIES / end]
    probe = _pattern(matrices.size, 0)
    options: dict[str, object] = asdict(method) if is_dataclass(method) else {}
    if "tol" in options or not options:
        options |= {"tol": goal.tol, "atol": goal.atol} if goal.atol else {"tol": goal.tol}
    parts = {
        "method": np.frombuffer(f"{type(method).__name__} {options}".encode(), np.uint8),
        "times": run.times[:, None],
        "memory": np.array([_digest(np.log(s)) if s.ndim else np.log(s) for s in symbols]),
        "forward": np.array([system.kind], float),
        "space": _digest(system.solver.solve(symbols[2], matrices.mass(probe), _SOLVER_ACCURACY)),
        "kappa": _digest(system.kappa),
        "initial": _digest(system.initial),
        "source or wall data": _forcing_digest(system.forcing, end, run.landmarks()),
        "reaction": np.zeros(0),
        "list of points": np.zeros(0) if goal.probe is None else goal.probe @ probe,
    }
    if system.reaction:
        start = matrices.sample(system.initial)
        parts["reaction"] = np.array(
            [_react(system.reaction, start, t, index) for index, t in enumerate(moments)]
        )
    if system.remainder:
        parts["dependence on u or t"] = np.array(
            [_react(system.remainder.load, system.initial, t, n) for n, t in enumerate(moments)]
        )
    return parts


def data_digest(system: System, end: float) -> np.ndarray:
    """Return that of all functions of time."""
    probe, remainder = _pattern(system.matrices.size, 0), system.remainder
    of_operator = [_digest(remainder.load(probe, t)) for t in end * _SHARES] if remainder else []
    return np.append(_forcing_digest(system.forcing, end), of_operator)


def _forcing_digest(forcing: Forcing, end: float, landmarks: ArrayLike = ()) -> np.ndarray:
    asked = _moments(end, landmarks)[: 1 if forcing.is_steady else None]
    return np.array([_digest(forcing(t)) for t in asked if forcing])


def _moments(end: float, landmarks: ArrayLike) -> np.ndarray:
    return np.concatenate([end * _SHARES, end * _EARLIEST**_SHARES, landmarks])


def _react(
    reaction: Callable[[Values, float], Values], start: Values, t: float, index: int
) -> np.ndarray:
    """Try values of u near the start, and in turn of many sizes and either sign."""
    size = (np.abs(start).max() or 1.0) * (-2.0) ** (index % _SIZES - _SIZES // 2)
    try:
        rates = reaction(start + size * _pattern(start.size, index).reshape(start.shape) ** 2, t)
    except (ValueError, ArithmeticError, AssertionError):  # beyond its table, say
        return np.zeros(3)
    return _digest(
        np.clip(np.nan_to_num(np.real(rates) + np.imag(rates)), -_LARGEST_RATE, _LARGEST_RATE)
    )


def _digest(array: Shift) -> np.ndarray:
    flat = np.nan_to_num(np.ravel(array))
    return np.array([_pattern(len(flat), kind) @ flat for kind in range(3)])


def _pattern(size: int, kind: int) -> np.ndarray:
    """An irregular vector that, unlike a random one, is the same in every numpy."""
    return np.cos((kind + 1.2345) * (np.arange(1, size + 1) ** 2 % 1_000_003))
