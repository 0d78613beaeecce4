"""Print Markdown tables, a row at a time."""

from __future__ import annotations


def row(*cells: object) -> None:
    """Print a row. Floats get two decimals."""
    print("| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(*names: str) -> None:
    """Start a table."""
    print()
    row(*names)
    row(*["---"] * len(names))
