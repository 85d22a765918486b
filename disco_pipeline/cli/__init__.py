"""The `disco` command. Its modules import the engine only when a command runs, so help is quick."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from disco_core.errors import DiscoError, InputError
from disco_core.provenance.threads import owner_variables

COMMANDS = [
    "run",
    "optimize",
    "dagster",
    "check",
    "results",
    "archive",
    "control",
    "cluster",
    "scenario",
    "bundle",
    "debug",
    "new",
]


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds a command just as Ctrl-C does."""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"disco {version('disco-pipeline')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command. Returns 0 when done, 1 for a failure, 2 for bad input, 128 + n after signal n."""
    is_program = argv is None and os.path.basename(sys.argv[0]) in ("disco", "__main__.py")
    if is_program and sys.argv[1:2] == ["run"]:  # The commonest command does not build the parser twice.
        _restart_if_needed(runs_model=True)
    args = _parser().parse_args(argv)
    args.is_program = is_program
    if is_program:
        _restart_if_needed(runs_model="experiment" in args or "target" in args)
        _escape_unprintable()
        # Importing makes many objects and no garbage, and at the end none is worth collecting.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    handlers = {number: signal.signal(number, _interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        status: int = args.handler(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has left, as `head` does. Without this, Python complains when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (DiscoError, OSError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        again = "it without --force" if getattr(args, "force", False) else "the same command again"
        print(f"Stopped. Running {again} resumes it.", file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _restart_if_needed(runs_model: bool) -> None:
    """Starts Python again with what it can be told only at its start.

    With a worker's hash seed and threads, a set has one order and a sum one value, in a reader and on any
    backend. In UTF-8 mode, an ASCII locale cannot keep a name with an accent out of a path or the output.
    """
    needed = {}
    if runs_model:
        with suppress(InputError):  # The command will say what is wrong with the setting.
            needed = owner_variables()
    if sys.getfilesystemencoding() == "ascii":
        needed["PYTHONUTF8"] = "1"
    is_missing = any(os.environ.get(name) != value for name, value in needed.items())
    if is_missing and not (sys.flags.ignore_environment or sys.gettrace()):
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | needed)


def _escape_unprintable() -> None:
    """A letter that the terminal's encoding lacks is printed as an escape, here and in the workers."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
        os.environ["PYTHONIOENCODING"] = f"{sys.stdout.encoding}:backslashreplace"


def _interrupt(number: int, frame: object) -> None:
    raise _Terminated if number == signal.SIGTERM else KeyboardInterrupt


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="disco",
        description="Runs discrete-event simulations of networks, alike on one worker or many.",
        epilog="Each command has its own help, with an example: disco run --help",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        import_module(f"{__name__}.{module}").add_commands(subparsers)
    return parser
