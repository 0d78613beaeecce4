"""What messages say of the option that picks a layer or a sheet from a file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from femkde.errors import advice, warn

_OWN_OPTION: ContextVar[str | None] = ContextVar("own_layer_option", default=None)


@contextmanager
def layers_picked_by(option: str) -> Iterator[None]:
    """Name that option in this block, which reads a file other than those of the points and the domain."""
    token = _OWN_OPTION.set(option)
    try:
        yield
    finally:
        _OWN_OPTION.reset(token)


def has_own_layer_option() -> bool:
    """Return whether this is within a block of `layers_picked_by`."""
    return _OWN_OPTION.get() is not None


def layer_option(kind: str) -> str:
    """Name the option that picks a layer of that kind of geometry."""
    usual = "points_layer (--points-layer)" if kind == "Point" else "layer of Domain.read (--layer)"
    return _OWN_OPTION.get() or usual


def layer_advice(kind: str, sentence: str) -> str:
    """Return a sentence that advises `layer_option(kind)`, or another cure if the caller has no such option."""
    if has_own_layer_option():
        return sentence
    if kind != "Point":
        return advice("layer", sentence, "Save the one that you want in a file of its own.")
    return advice("points_layer", sentence, "Give a file with one layer of points.")


def warn_of_idle_layer(source: str, layer: str | None, kind: str) -> None:
    """Warn if a layer is named for a `source` that has none."""
    if layer is not None:
        warn(f"{source} has no layers, so {layer_option(kind)} has no effect. Leave it out.")
