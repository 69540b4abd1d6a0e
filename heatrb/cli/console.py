"""Results on standard output; progress, warnings and errors on standard error; exit codes."""

import functools
import json
import logging
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import typer

from heatrb.cli.progress import progress_shown
from heatrb.common import progress
from heatrb.common.errors import Caution, ComputationError, HeatrbWarning, InputError
from heatrb.common.ledger import Finding, Ledger, findings

FAILED, BAD_INPUT, TOLERANCE_MISSED, INTERRUPTED = 1, 2, 3, 130
_MISSING_GLYPH = re.compile(r"Glyph \d+ .*missing from|Matplotlib currently does not support")
_NO_GLYPHS = (
    "the figures' font lacks some characters of your names or units, and draws boxes for them. "
    "Tables and text show them correctly. To draw them, name a font that has them under "
    "font.family in a matplotlibrc file."
)


@dataclass(frozen=True)
class Outcome:
    """A command's result: text for people, a JSON document for programs, and the exit status."""

    text: str
    document: dict[str, Any]
    status: int = 0
    may_solve: bool = True  # whether its document counts the full solves


def command(function: Any) -> Callable[..., None]:
    """Run a function that returns an `Outcome`, and print that as its `as_json` option asks."""

    @functools.wraps(function)
    def wrapped(**options: Any) -> None:
        try:
            # Whatever a plug-in prints must not end up in the JSON.
            with _ledger_shown() as ledger, progress_shown(say), redirect_stdout(sys.stderr):
                outcome: Outcome = _as_a_task(function, options)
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
        counts = {"all_solves": ledger.solves} if outcome.may_solve else {}
        said = [finding.text for finding in ledger.findings]
        document = _finite(outcome.document | counts | {"warnings": said})
        _show(
            json.dumps(document, indent=1) if options.get("as_json") else outcome.text, sys.stdout
        )
        raise typer.Exit(outcome.status)

    return wrapped


def _as_a_task(function: Any, options: dict[str, Any]) -> Any:
    """Call a command within a task, which shows while no stage of it has one of its own."""
    with progress.task(f"heatrb {function.__name__}"):
        return function(**options)


def cautions() -> list[str]:
    """The warnings so far which say that the answer may be wrong."""
    return [finding.text for finding in findings() if finding.is_caution]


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
    """The value with each NaN or infinity replaced by None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _ledger_shown() -> Iterator[Ledger]:
    """The command's ledger, which prints each finding. Other code's warnings join it too."""
    ledger = Ledger(lambda finding: say(f"warning: {finding.text}"))

    def show(message: Warning | str, category: Any, filename: str, *_: Any, **__: Any) -> None:
        if _MISSING_GLYPH.match(text := str(message)):
            ledger.add(Finding(_NO_GLYPHS))
        elif issubclass(category, HeatrbWarning) or not _is_technical(text, filename):
            ledger.add(Finding(text, isinstance(message, Caution)))

    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with warnings.catch_warnings(), ledger.open():
        warnings.simplefilter("always", HeatrbWarning)
        warnings.showwarning = show
        yield ledger


def _is_technical(text: str, file: str) -> bool:
    """Whether a library's warning is about heatrb's own code, or about arithmetic.

    A user can do nothing about the first, and a value that is not finite gets its own error.
    """
    packages = (sys.modules.get(name) for name in ("heatrb", "numpy", "scipy", "matplotlib"))
    homes = [Path(each.__file__).parent for each in packages if each and each.__file__]
    return " encountered in " in text or any(map(Path(file).is_relative_to, homes))


def plain(result: Any) -> dict[str, Any]:
    """A result's fields for a JSON document. Of a total, it gives the value and the two ends."""

    def document(fields: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(fields)
        if found.get("total"):
            found["total"] = {key: found["total"][key] for key in ("value", "low", "high")}
        return found

    return asdict(result, dict_factory=document)
