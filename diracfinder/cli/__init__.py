"""The `diracfinder` command."""

import os
import sys
from collections.abc import Sequence

from diracfinder.cli import commands
from diracfinder.cli.arguments import parser
from diracfinder.errors import InputError
from diracfinder.results.report import printable

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # π and Å must not crash an ASCII terminal
            stream.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    try:
        getattr(commands, options.command)(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"diracfinder: error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        resume = " Run the same command to resume." if getattr(options, "checkpoint", None) else ""
        print(f"diracfinder: interrupted.{resume}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (OSError, MemoryError) as error:  # such as standard output on a full disk
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"diracfinder: error: {printable(str(error)) or 'out of memory'}", file=sys.stderr)
        return BAD_INPUT
    return 0
