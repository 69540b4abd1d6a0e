"""Progress as bars in a terminal, and as occasional lines in a log."""

import sys
import time
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from heatrb.common import progress

_LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal


class Pace:
    """Estimate of a task's remaining time, from its recent rate of progress.

    The first batch also pays for compiling and for starting workers, and stored values arrive all
    at once. So only the later half of the time so far counts, and its two quarters must agree.
    """

    def __init__(self, total: int | None, now: float) -> None:
        self.total, self.done, self._marks = total, 0, [(now, 0)]

    def advance(self, count: int, now: float) -> None:
        self.done += count
        if now - self._marks[-1][0] > 0.05:
            self._marks.append((now, self.done))

    def left(self) -> str:
        """The remaining time, such as "12 s left", or empty while the rate is unsteady."""
        times, counts = zip(*self._marks, strict=True)
        span = times[-1] - times[0]
        half, late, end = (bisect(times, times[0] + share * span) - 1 for share in (0.5, 0.75, 2))
        if not self.total or span < 1 or not 0 < half < late < end:
            return ""
        slow, quick = sorted(
            (counts[b] - counts[a]) / (times[b] - times[a]) for a, b in ((half, late), (late, end))
        )
        if quick >= 2 * slow:
            return ""
        return f"{2 * (self.total - self.done) / (slow + quick):.0f} s left"


@contextmanager
def progress_shown(say: Callable[[str], None]) -> Iterator[None]:
    """Show progress on standard error: as bars in a terminal, and else through `say`."""
    with _bars() if sys.stderr.isatty() else _log_lines(say) as display, progress.showing(display):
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
        rich.TextColumn("{task.fields[left]}"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )

    @contextmanager
    def bar(label: str, total: int | None) -> Iterator[progress.Advance]:
        start, task = time.monotonic(), None
        pace = Pace(total, start)

        def advance(count: int) -> None:
            nonlocal task
            pace.advance(count, time.monotonic())
            if task is not None:
                bars.update(task, completed=pace.done, left=pace.left())
            elif time.monotonic() - start > 0.2:  # short work would only flicker
                task = bars.add_task(label, total=total, completed=pace.done, left="")

        try:
            yield advance
        finally:
            if task is not None:
                bars.remove_task(task)

    with bars:
        yield bar


@contextmanager
def _log_lines(say: Callable[[str], None]) -> Iterator[progress.Display]:
    last = time.monotonic()

    @contextmanager
    def lines(label: str, total: int | None) -> Iterator[progress.Advance]:
        pace = Pace(total, time.monotonic())

        def advance(count: int) -> None:
            nonlocal last
            pace.advance(count, now := time.monotonic())
            if pace.done and now - last > _LOG_INTERVAL:
                last, count_so_far = now, f"{pace.done:,}" + (f" of {total:,}" if total else "")
                say(f"{label}: " + ", ".join(filter(None, [count_so_far, pace.left()])))

        yield advance

    yield lines
