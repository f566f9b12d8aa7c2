"""The state of a run as named arrays, which a checkpoint stores."""

import numpy as np

Snapshot = dict[str, np.ndarray]


class DamagedSnapshot(ValueError):
    """An array is missing, or does not fit the others."""


def taken(state: Snapshot, name: str, *shape: int | None) -> np.ndarray:
    """Return the array `name`, which must have that `shape`; None stands for any length."""
    if name not in state:
        raise DamagedSnapshot(f"{name} is missing")
    own = state[name].shape
    if len(own) != len(shape) or any(wanted not in (None, n) for wanted, n in zip(shape, own)):
        raise DamagedSnapshot(f"{name} has the wrong shape {own}")
    return state[name]


def nested(prefix: str, state: Snapshot) -> Snapshot:
    return {f"{prefix}.{name}": value for name, value in state.items()}


def unnested(prefix: str, state: Snapshot) -> Snapshot:
    start = f"{prefix}."
    return {
        name.removeprefix(start): value for name, value in state.items() if name.startswith(start)
    }
