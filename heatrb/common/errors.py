"""The errors and warnings that heatrb raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class HeatrbError(Exception):
    """Base of heatrb's errors. The message names the cause and the remedy."""


class InputError(HeatrbError, ValueError):
    """A file, an argument or a setting is wrong. Exit status 2."""


class ComputationError(HeatrbError, RuntimeError):
    """A sample failed, or the work could not go on. Exit status 1."""


class HeatrbWarning(UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, HeatrbWarning, stacklevel=3)


def require(holds: bool, message: str) -> None:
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
