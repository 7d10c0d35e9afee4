"""Remembering what has been worked out about an object."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
_KNOWN: dict[int, dict[Hashable, Any]] = {}


def remembered(of: object, key: Hashable, compute: Callable[[], T]) -> T:
    """Something about an object that never changes, worked out once for as long as it lives.

    Selections of a text share its dictionary, so what is known of that serves them all.
    """
    if (known := _KNOWN.get(id(of))) is None:
        known = _KNOWN[id(of)] = {}
        weakref.finalize(of, _KNOWN.pop, id(of), None).atexit = False
    if key not in known:
        known[key] = compute()
    found: T = known[key]
    return found
