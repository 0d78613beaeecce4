"""The `femkde` command."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from femkde.cli.parser import build_parser
from femkde.cli.progress import showing_steps
from femkde.errors import FemkdeWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the letters of a column's name
    # Arrow's own allocator reserves a gigabyte of address space, which counts against a cluster's `ulimit -v`.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        with warnings.catch_warnings(), showing_steps(args.verbose):
            warnings.simplefilter("default", FemkdeWarning)
            warnings.showwarning = _show_warning
            from femkde.cli import commands

            getattr(commands, args.command)(args)
    except InputError as error:
        print(f"femkde: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("femkde: error: out of memory. Give a larger bandwidth, mesh size or cell size.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("femkde: interrupted", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"femkde: warning: {message}", file=sys.stderr)
