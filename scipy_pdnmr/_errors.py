"""Errors that every layer may raise."""

import importlib
from types import ModuleType
from typing import Any


class RunAborted(RuntimeError):
    """The run cannot go on. `result` holds its best point, or None if it had none yet."""

    result: Any = None


class OutOfTime(Exception):
    """The time limit has passed in the middle of an iteration."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module.partition('.')[0]}, which cannot be imported. "
            f"It comes with the extra scipy_pdnmr[{extra}]: run "
            f"pip install '.[{extra}]' in the source folder."
        ) from error
