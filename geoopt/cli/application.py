"""The program around the commands: errors become messages and exit statuses, and Ctrl-C always ends it."""

import functools
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

import typer

from geoopt.cli import terminal
from geoopt.errors import GeooptError, InputError, NoScheduleError

_EXIT_WITHIN_S = 4.0

app = typer.Typer(
    help="From drillhole gold grades to an open-stope mine schedule that is robust to grade uncertainty.",
    epilog="Exit status: 0 done; 1 no feasible schedule, or a check failed; 2 bad input; "
    "3 a solver or the disk failed; 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _leave(status: int) -> None:
    """Exit at once. Threads may still be inside a compiler, and solver processes end with this one."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command whose failures become a message and an exit status."""

    @app.command()
    @functools.wraps(function)
    def guarded(*args: Any, **kwargs: Any) -> None:
        try:
            function(*args, **kwargs)
        except KeyboardInterrupt:
            terminal.err.print("Interrupted. What was finished is saved, and the same command resumes.")
            raise typer.Exit(130) from None
        except (GeooptError, OSError, MemoryError) as error:
            terminal.err.print(f"Error: {str(error) or 'out of memory'}", style="red")
            if isinstance(error, InputError | NoScheduleError):
                raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
            terminal.err.print("What was finished is saved, and the same command resumes.", style="red")
            raise typer.Exit(3) from None

    return guarded


def _on_interrupt(*signal_and_frame: Any) -> None:
    """Ctrl-C unwinds as usual, so that results are saved; but the process ends soon whatever it is doing."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    timer = threading.Timer(_EXIT_WITHIN_S, _leave, [130])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGINT, _on_interrupt)
    gc.set_threshold(200_000)  # Collecting every few hundred objects slows the imports.
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    terminal.show_warnings_plainly()
    try:
        app(prog_name="geoopt")
    except SystemExit as leaving:
        _leave(leaving.code if isinstance(leaving.code, int) else 1)
    except BaseException:
        if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # Ctrl-C inside an import can surface as any error.
            _leave(130)
        raise
