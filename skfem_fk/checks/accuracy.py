"""Say when a result is less accurate than the user expects."""

import inspect
import os
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent.parent) + os.sep


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or may be."""


def warn_inaccurate(message: str) -> None:
    """Warn, and point at the caller's line however deep we are."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
