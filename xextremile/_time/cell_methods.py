"""This module parses CF's attribute `cell_methods`."""

import re
from collections.abc import Collection
from typing import Any

_COMMENT = re.compile(r"\([^)]*\)")
_ENTRY = re.compile(r"((?:[^\s:]+\s*:\s*)+)(\w+)")  # One or more names, and then their method.


def find_method(cell_methods: Any, names: Collection[Any]) -> str | None:
    """Return the last method, such as "sum", that was applied along an axis of these names."""
    entries = _ENTRY.findall(_COMMENT.sub(" ", str(cell_methods or "")))
    for axes, method in reversed(entries):
        if any(axis in names for axis in axes.replace(":", " ").split()):
            return method.lower()
    return None
