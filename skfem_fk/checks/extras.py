"""Import what only some users need."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Return `module`, or say which `extra` to install for `purpose`."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which comes with the extra skfem-fk[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error
