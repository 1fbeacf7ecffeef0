"""Keeping a label map's surfaces, which take seconds to make, for work that meshes one patient many times."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fem_bioheat.meshing.anatomy.volumes import Anatomy

_KEPT: ContextVar["dict[str, Anatomy] | None"] = ContextVar("_KEPT", default=None)


@contextmanager
def keeping_anatomies() -> Iterator[None]:
    """A block within which each anatomy is made only once. Its files must not change meanwhile."""
    token = _KEPT.set({} if _KEPT.get() is None else _KEPT.get())
    try:
        yield
    finally:
        _KEPT.reset(token)


def reused(key: str, make: Callable[[], "Anatomy"]) -> "Anatomy":
    """What `make` gives, or a copy of what it gave for the same `key`, which a scene is free to change."""
    if (kept := _KEPT.get()) is None:
        return make()
    if key not in kept:
        kept[key] = make()
    return replace(kept[key], notes=list(kept[key].notes))
