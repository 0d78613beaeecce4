"""The `femkde` command."""

from __future__ import annotations

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from femkde.cli.parser import build_parser
from femkde.cli.progress import say, showing_steps
from femkde.errors import FemkdeWarning, InputError

REFUSED = 2  # the exit status for bad input, as argparse gives it
INTERRUPTED = 130  # the exit status that shells give for Ctrl-C
OBJECTS_BETWEEN_SWEEPS = 200_000  # the libraries make many objects as they load, and none of them is garbage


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
            from femkde.cli import commands  # imported late, so that the help comes at once

            command = getattr(commands, args.command)
            facts, metres = command(args)
        from femkde.cli.summary import show

        show(facts, args, metres)
    except InputError as error:
        print(f"femkde: error: {error}", file=sys.stderr)
        return REFUSED
    except MemoryError:
        print("femkde: error: out of memory. Give a larger bandwidth, mesh size or cell size.", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt:
        print("femkde: interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0


def run() -> NoReturn:
    """Run the command as a process of its own, with settings that a host program might not want."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only spin against ours
    gc.set_threshold(OBJECTS_BETWEEN_SWEEPS)
    status = main()
    gc.freeze()  # so that the interpreter does not sweep them on its way out
    sys.exit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"femkde: warning: {message}")
