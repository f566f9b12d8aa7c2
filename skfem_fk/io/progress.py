"""A progress bar for work that lasts."""

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack

from rich.console import Console
from rich.progress import Progress

from ..checks.arguments import flag
from ..checks.threads import own_threads

_PATIENCE = 1.0  # seconds before a bar appears unasked
_INTERVAL = 0.2  # seconds between redraws


def tracked(
    work: Iterable[float], description: str, progress: bool | None
) -> Generator[float, None, None]:
    """Pass on the shares of `work` that are done, and show them in a terminal or notebook."""
    wanted = progress is None or flag("progress", progress)
    console = Console(stderr=True)
    if not wanted or not (console.is_terminal or console.is_jupyter):
        with own_threads():
            yield from work
        return
    bar = Progress(console=console, transient=True, auto_refresh=False)
    task = bar.add_task(description, total=1)
    due = time.monotonic() + (0 if progress else _PATIENCE)
    with own_threads(), ExitStack() as stack:
        redraw = None
        for share in work:
            if time.monotonic() >= due:
                bar.update(task, completed=share)
                redraw = redraw or _show(bar, stack)
                redraw()
                due = time.monotonic() + _INTERVAL
            yield share


def _show(bar: Progress, stack: ExitStack) -> Callable[[], None]:
    """Display the bar until `stack` closes, and return a function that redraws it."""
    if not bar.console.is_jupyter:
        return stack.enter_context(bar).refresh
    from IPython.display import display  # rich's own live display would need ipywidgets

    handle = display(bar, display_id=True)
    stack.callback(handle.update, {"text/plain": ""}, raw=True)
    return lambda: handle.update(bar)
