"""Progress of long work. Silent unless a display is installed with `showing`."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[int], None]
Display: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]


@contextmanager
def _silent(label: str, total: int | None) -> Iterator[Advance]:
    yield lambda count: None


_display: ContextVar[Display] = ContextVar("display", default=_silent)


_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda text: None)
_LONG = 10.0  # seconds


def forecast(work: str, seconds: float) -> None:
    """Say what work is about to begin and how long it may take, if that is long."""
    if seconds >= _LONG:
        size, unit = next(
            (n, k) for n, k in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 2 * n
        )
        _listener.get()(f"{work}, in about {float(f'{seconds / size:.1g}'):.0f} {unit}.")


@contextmanager
def forecasting(listener: Callable[[str], None]) -> Iterator[None]:
    """Send the forecasts that are made inside to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def task(label: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Open a piece of work of `total` units; call the result with each number of units done."""
    return _display.get()(label, total)


@contextmanager
def showing(display: Display) -> Iterator[None]:
    """Send the progress of tasks that are opened inside to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def as_one_task(label: str) -> Iterator[None]:
    """Count many short tasks as one, whose total is not known."""
    with task(label) as advance, showing(lambda *_: nullcontext(advance)):
        yield
