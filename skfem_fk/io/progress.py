"""Show a progress bar during long computations."""

import time
from collections.abc import Generator, Iterable
from contextlib import ExitStack

from ..checks import ranks
from ..checks.arguments import flag
from ..checks.threads import own_threads

_PATIENCE = 1.0  # seconds before a bar appears if `progress` is None
_INTERVAL = 0.2  # seconds between redraws


def tracked(
    work: Iterable[float], description: str, progress: bool | None
) -> Generator[float, None, None]:
    """Yield the fractions done that `work` yields, and show them in a terminal or notebook.

    The bar appears at once if `progress` is True, after a delay if it is None, and never if it is
    False. Only the first MPI rank shows it.
    """
    wanted = progress is None or flag("progress", progress)
    wanted &= ranks.own_number() == 0
    due = time.monotonic() + (0 if progress else _PATIENCE)
    bar = None
    with own_threads(), ExitStack() as stack:
        for share in work:
            if wanted and time.monotonic() >= due:
                bar = bar or _Bar(description, stack)
                bar.show(share)
                due = time.monotonic() + _INTERVAL
            yield share


class _Bar:
    """A progress bar that lasts until `stack` closes. It shows nothing if stderr is a pipe."""

    def __init__(self, description: str, stack: ExitStack) -> None:
        from rich.console import Console  # slow to import
        from rich.progress import Progress

        self.bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
        self.task = self.bar.add_task(description, total=1)
        self.handle = None
        if self.bar.console.is_jupyter:
            from IPython.display import display  # rich's own live display would need ipywidgets

            self.handle = display(self.bar, display_id=True)
            stack.callback(self.handle.update, {"text/plain": ""}, raw=True)
        elif self.bar.console.is_terminal:
            stack.enter_context(self.bar)

    def show(self, share: float) -> None:
        self.bar.update(self.task, completed=share, refresh=self.handle is None)
        if self.handle:
            self.handle.update(self.bar)
