"""A progress bar for work that lasts."""

import time
from collections.abc import Generator, Iterable

from rich.console import Console
from rich.progress import Progress

from .temporal.arguments import flag

_PATIENCE = 1.0  # seconds before a bar appears unasked


def tracked(
    work: Iterable[float], description: str, progress: bool | None
) -> Generator[float, None, None]:
    """Pass on the shares of `work` that are done, and show them in a terminal or notebook."""
    wanted = progress is None or flag("progress", progress)
    console = Console(stderr=True)
    if not wanted or not (console.is_terminal or console.is_jupyter):
        yield from work
        return
    bar = Progress(console=console, transient=True, refresh_per_second=4)
    task = bar.add_task(description, total=1)
    due = time.monotonic() + (0 if progress else _PATIENCE)
    try:
        for share in work:
            bar.update(task, completed=share)
            if not bar.live.is_started and time.monotonic() >= due:
                bar.start()
            yield share
    finally:
        if bar.live.is_started:
            bar.stop()
