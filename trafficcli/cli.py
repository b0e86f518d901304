"""The `traffic` command: find the verb, run it, and turn mistakes into messages."""

import atexit
import gc
import io
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence

from trafficcli.commands.help import COMMANDS, overview, usage
from trafficcli.errors import TrainingError, UserError, suggest
from trafficcli.notices import collecting
from trafficcli.version import __version__

# These serve one verb each, with `run`. Every other verb is a function in `commands/runs.py`.
OWN_MODULES = ("forecast", "inspect", "download", "listing", "ui")


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        _collect_garbage_less_often()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names from a user's file must not end the command in a locale that cannot spell them.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(words)
    except (UserError, TrainingError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, UserError) else 1
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        if error.filename is None:
            raise
        advice = "Check the path, its permissions and the free space."
        print(f"error: {error.filename}: {error.strerror}. {advice}", file=sys.stderr)
        return 2
    return 0


def _collect_garbage_less_often() -> None:
    """The libraries make millions of lasting objects, and scanning those costs seconds."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _dispatch(words: list[str]) -> None:
    verb, *rest = words or ["--help"]
    if verb in ("-h", "--help", "help"):
        print(usage(rest[0]) if rest and rest[0] in COMMANDS else overview())
    elif verb == "--version":
        print(f"traffic {__version__}")
    elif "=" in verb:
        raise UserError(f"Name a command first, as in `traffic train {verb}`.")
    elif verb not in COMMANDS:
        raise UserError(f"There is no command '{verb}'. {suggest(verb, COMMANDS)}")
    elif "-h" in rest or "--help" in rest:
        print(usage(verb))
    else:
        show_messages()
        # A scheduler's request to stop is handled like Ctrl-C, so that the run can be resumed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with collecting():
            module = "listing" if verb == "list" else verb
            function = f"{module}:run" if module in OWN_MODULES else f"runs:{verb}"
            pkgutil.resolve_name(f"trafficcli.commands.{function}")(rest)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        text = "".join(c if c.isprintable() else " " for c in record.getMessage())
        code = f" [{record.notice.code}]" if hasattr(record, "notice") else ""
        print(prefix + text + code, file=sys.stderr)


def show_messages() -> None:
    logger = logging.getLogger("trafficcli")
    logger.handlers = [_Messages()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
