"""Results on standard output; progress, warnings and errors on standard error; exit codes."""

import functools
import json
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any

import typer

from heatrb.common import progress
from heatrb.common.errors import ComputationError, HeatrbWarning, InputError

FAILED, BAD_INPUT, TOLERANCE_MISSED, INTERRUPTED = 1, 2, 3, 130
_LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal


@dataclass(frozen=True)
class Outcome:
    """What a command has to say, in both forms."""

    text: str
    document: dict[str, Any]
    status: int = 0


def command(function: Any) -> Callable[..., None]:
    """Run a function that returns an `Outcome`, and print that as its `as_json` option asks."""

    @functools.wraps(function)
    def wrapped(**options: Any) -> None:
        try:
            # Whatever a plug-in prints must not end up in the JSON.
            with _warnings_shown(), _progress_shown(), redirect_stdout(sys.stderr):
                outcome: Outcome = function(**options)
        except InputError as error:
            raise _exit(f"error: {error}", BAD_INPUT) from None
        except ComputationError as error:
            raise _exit(f"error: {error}", FAILED) from None
        except OSError as error:
            if error.filename is None:
                raise
            message = f"error: {error.filename}: {error.strerror}. Check the path."
            raise _exit(message, BAD_INPUT) from None
        except SystemExit as error:  # its status may be 0, which would pass for success
            message = f"error: the model's code called exit({error.code!r}). Return its values."
            raise _exit(message, FAILED) from None
        except MemoryError:
            raise _exit(
                "error: out of memory. Use a coarser mesh or smaller samples.", FAILED
            ) from None
        except KeyboardInterrupt:
            raise _exit(
                "interrupted. Stored work is kept; run again to go on.", INTERRUPTED
            ) from None
        as_json = options.get("as_json")
        _show(
            json.dumps(_finite(outcome.document), indent=1) if as_json else outcome.text, sys.stdout
        )
        raise typer.Exit(outcome.status)

    return wrapped


def say(message: str) -> None:
    _show(message, sys.stderr)


def _show(text: str, stream: Any) -> None:
    """Print, with control characters and what the stream cannot encode made harmless."""
    visible = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(visible.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def _exit(message: str, status: int) -> typer.Exit:
    say(message)
    return typer.Exit(status)


def _finite(value: Any) -> Any:
    """JSON has no infinity: an open end becomes null."""
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _warnings_shown() -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", HeatrbWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _progress_shown() -> Iterator[None]:
    with _bars() if sys.stderr.isatty() else _log_lines() as display, progress.showing(display):
        yield


@contextmanager
def _bars() -> Iterator[progress.Display]:
    from rich import progress as rich
    from rich.console import Console

    bars = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        rich.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )

    @contextmanager
    def bar(label: str, total: int | None) -> Iterator[progress.Advance]:
        start, done, task = time.monotonic(), 0, None

        def advance(count: int) -> None:
            nonlocal done, task
            done += count
            if task is not None:
                bars.update(task, completed=done)
            elif time.monotonic() - start > 0.2:  # short work would only flicker
                task = bars.add_task(label, total=total, completed=done)

        try:
            yield advance
        finally:
            if task is not None:
                bars.remove_task(task)

    with bars:
        yield bar


@contextmanager
def _log_lines() -> Iterator[progress.Display]:
    last = time.monotonic()

    @contextmanager
    def lines(label: str, total: int | None) -> Iterator[progress.Advance]:
        start, done = time.monotonic(), 0

        def advance(count: int) -> None:
            nonlocal done, last
            done += count
            if done and (now := time.monotonic()) - last > _LOG_INTERVAL:
                last = now
                left = (
                    f" of {total:,}, {(now - start) * (total / done - 1):.0f} s left"
                    if total
                    else ""
                )
                say(f"{label}: {done:,}{left}")

        yield advance

    yield lines
