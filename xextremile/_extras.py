"""Importing the optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str, package: str | None = None) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which comes with the extra xextremile[{extra}]. Install "
            f'it with: pip install {package} (or pip install ".[{extra}]" in a clone).'
        ) from error
