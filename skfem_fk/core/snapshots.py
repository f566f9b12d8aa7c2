"""The state of a run as named arrays, which a checkpoint stores."""

import numpy as np

Snapshot = dict[str, np.ndarray]


class DamagedSnapshot(ValueError):
    """An array of a snapshot is missing, or does not fit the other arrays."""


def taken(state: Snapshot, name: str, *shape: int | None) -> np.ndarray:
    """Return ``state[name]``, after checking its `shape`; None stands for any length."""
    if name not in state:
        raise DamagedSnapshot(f"{name} is missing")
    own = state[name].shape
    if len(own) != len(shape) or any(wanted not in (None, n) for wanted, n in zip(shape, own)):
        raise DamagedSnapshot(f"{name} has the wrong shape {own}")
    return state[name]


def nested(prefix: str, state: Snapshot) -> Snapshot:
    """Return a copy of `state` with `prefix` and a dot in front of every name."""
    return {f"{prefix}.{name}": value for name, value in state.items()}


def unnested(prefix: str, state: Snapshot) -> Snapshot:
    """Return the arrays of `state` that `nested` stored under `prefix`, by their own names."""
    start = f"{prefix}."
    return {
        name.removeprefix(start): value for name, value in state.items() if name.startswith(start)
    }
