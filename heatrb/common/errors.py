"""The errors and warnings that heatrb raises on purpose."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile

from heatrb.common.ledger import Finding, record


class HeatrbError(Exception):
    """The base of `InputError` and `ComputationError`. Catch it to handle both.

    The message names the cause and the remedy.
    """


class InputError(HeatrbError, ValueError):
    """A file, an argument or a setting is wrong, so the same call would fail again.

    It is also a `ValueError`. The command line ends with exit status 2.
    """


class BudgetError(InputError):
    """The work would pass `max_solves`."""


class ComputationError(HeatrbError, RuntimeError):
    """The model failed on a sample, or the work could not go on.

    A failed sample is named in the message. It is never dropped, since that would bias the mean.
    This is also a `RuntimeError`. The command line ends with exit status 1.
    """


class UnavailableError(ComputationError):
    """The model could not be asked, which says nothing about the sample."""


class HeatrbWarning(UserWarning):
    """A result stands, but you should know something about it.

    Examples are a missed tolerance, a query outside the ranges, and a note on a mesh. To stop on
    these, call ``warnings.simplefilter("error", heatrb.HeatrbWarning)``.
    """


class Caution(HeatrbWarning):
    """The answer may be wrong by more than its interval shows. A report opens with these."""


def caution(message: str) -> None:
    """Say that an answer may be wrong by more than its interval shows."""
    report(Finding(message, is_caution=True))


def warn(message: str) -> None:
    """Say something that the user should know of a result that stands."""
    report(Finding(message))


def report(finding: Finding) -> None:
    """Enter a finding in the open ledgers, and give it out as a Python warning."""
    if record(finding):
        category = Caution if finding.is_caution else HeatrbWarning
        warnings.warn(finding.text, category, stacklevel=_depth_of_the_caller())


def _depth_of_the_caller() -> int:
    """The stack level of the user's own line, past heatrb and the decorators of contextlib."""
    frames = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1))
    )
    return 1 + len(
        list(takewhile(lambda name: name.partition(".")[0] in ("heatrb", "contextlib"), frames))
    )


def require(holds: bool, message: str) -> None:
    """Raise an `InputError` with this message unless the condition holds."""
    if not holds:
        raise InputError(message)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a wrong one, and lists the choices."""
    names = list(known)
    if not names:
        return "There are none to choose from."
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    by_lower = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name[:100].lower(), by_lower, n=1, cutoff=0.5)
    guess = f"Did you mean '{by_lower[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {listed}."


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
