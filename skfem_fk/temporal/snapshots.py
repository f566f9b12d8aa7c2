"""The state of a run as named arrays, which a checkpoint stores."""

import numpy as np

Snapshot = dict[str, np.ndarray]


def nested(prefix: str, state: Snapshot) -> Snapshot:
    return {f"{prefix}.{name}": value for name, value in state.items()}


def unnested(prefix: str, state: Snapshot) -> Snapshot:
    start = f"{prefix}."
    return {
        name.removeprefix(start): value for name, value in state.items() if name.startswith(start)
    }
