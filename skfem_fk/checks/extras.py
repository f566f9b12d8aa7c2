"""Import optional dependencies, with an error that says how to install a missing one."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import and return `module`, or raise an error that says that `purpose` needs this `extra`."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which comes with the extra skfem-fk[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error
