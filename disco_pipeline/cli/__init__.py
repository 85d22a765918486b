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
from pathlib import Path

from disco_core.errors import DiscoError, InputError
from disco_core.model.dependencies.threads import owner_variables

COMMANDS = [
    "run",
    "optimize",
    "fit",
    "inference",
    "dagster",
    "check",
    "results",
    "replay",
    "archive",
    "control",
    "cluster",
    "scenario",
    "bundle",
    "debug",
    "new",
]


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
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    handlers = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        _check_settings()
        status: int = args.handler(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        _drop_output()  # The reader has left, as `head` does.
        return 128 + signal.SIGPIPE
    except BaseException as error:
        # A library may turn the interruption into an error of its own, as an import does.
        if received or isinstance(error, KeyboardInterrupt):
            return _report_stop(args, received)
        return _report_error(args, error)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _check_settings() -> None:
    if any(name.upper().startswith("DISCO_") for name in os.environ):
        from disco_core.settings import refuse_misspelt_settings

        refuse_misspelt_settings()


def _drop_output() -> None:
    """Without this, Python complains when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _can_print() -> bool:
    try:
        print(flush=True)
    except OSError:
        return False
    return True


def _report_stop(args: argparse.Namespace, received: list[int]) -> int:
    number = next(iter(received), signal.SIGINT)
    if number == signal.SIGTERM:
        print("Received SIGTERM.", file=sys.stderr)
    again = "the same command again"
    if getattr(args, "force", False):
        again = "it without --force"
    print(f"Stopped. Running {again} resumes it.", file=sys.stderr)
    return 128 + number


def _report_error(args: argparse.Namespace, error: BaseException) -> int:
    """Raises the error again unless it is disco's own, the system's, or follows from a full disk."""
    from disco_core.storage.failures import explain_failure

    if isinstance(error, DiscoError):
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    if isinstance(error, OSError) and not error.filename and not _can_print():
        _drop_output()
        print(f"Cannot write the standard output: {error.strerror}.", file=sys.stderr)
        return 1
    home = getattr(args, "home", None) or os.environ.get("DISCO_HOME") or ".disco"
    explanation = explain_failure(error, Path(home))
    if explanation is None:
        raise error
    print(explanation, file=sys.stderr)
    return 1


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
