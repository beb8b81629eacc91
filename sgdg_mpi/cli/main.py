"""The entry point: hands the arguments to one command, and imports only that one."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from sgdg_mpi.parallel.mpi.launch import default_to_one_thread

COMMANDS = ("converge", "example", "export", "plan", "plot", "scan", "schema")


def main(argv: Sequence[str] | None = None) -> int:
    """Carry out the command that `argv` names, or else run the input that it names.

    Returns:
        The exit status.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    default_to_one_thread()
    command = words.pop(0) if words and words[0] in COMMANDS else "run"
    try:
        status: int = import_module(f"sgdg_mpi.cli.{command}").main(words)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`; Python would try the pipe again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # 128 + SIGPIPE
    except KeyboardInterrupt:
        return 130  # 128 + SIGINT
    return status
