"""This module finds how much memory this process may use."""

import contextlib
import math
import os
from pathlib import Path

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def find_memory_limit() -> float:
    """Return the bytes of the machine or its container, or infinity if the system does not say."""
    limit = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):  # Without a limit, the file says "max".
            limit = min(limit, int(Path(path).read_text()))
    return limit
