"""What messages say of the option that picks a layer or a sheet from a file."""

from __future__ import annotations

from femkde.errors import advice, warn


def layer_option(kind: str) -> str:
    """Name the option that picks a layer of that kind of geometry."""
    return "points_layer (--points-layer)" if kind == "Point" else "layer of Domain.read (--layer)"


def layer_advice(kind: str, sentence: str) -> str:
    """Return a sentence that advises `layer_option(kind)`, or another cure if the caller has no such option."""
    if kind != "Point":
        return advice("layer", sentence, "Save the one that you want in a file of its own.")
    return advice("points_layer", sentence, "Give a file with one layer of points.")


def warn_of_idle_layer(source: str, layer: str | None, kind: str) -> None:
    """Warn if a layer is named for a `source` that has none."""
    if layer is not None:
        warn(f"{source} has no layers, so {layer_option(kind)} has no effect. Leave it out.")
