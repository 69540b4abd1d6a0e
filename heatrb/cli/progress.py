"""Progress as bars in a terminal, and as occasional lines in a log."""

import sys
import threading
import time
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from heatrb.common import progress

_TICK, _LONG = 0.2, 2.0  # seconds between looks at the tasks, and after which a log tells of one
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


class _Task:
    """An open piece of work."""

    def __init__(self, label: str, total: int | None) -> None:
        self.label, self.start = label, time.monotonic()
        self.pace = Pace(total, self.start)

    def in_words(self) -> str:
        done, total = self.pace.done, self.pace.total
        count = f"{done:,} of {total:,}" if total and total > 1 else f"{done:,}" if done else ""
        state = ", ".join(filter(None, [count, self.pace.left()]))
        return f"{self.label}: {state or f'{time.monotonic() - self.start:.0f} s so far'}"


@contextmanager
def progress_shown(say: Callable[[str], None]) -> Iterator[None]:
    """Show progress on standard error: as bars in a terminal, and else through `say`.

    A thread of its own looks at the open tasks, so one that is long in a single call shows too.
    """
    tasks, is_over = list[_Task](), threading.Event()

    @contextmanager
    def display(label: str, total: int | None) -> Iterator[progress.Advance]:
        tasks.append(task := _Task(label, total))
        try:
            yield lambda count: task.pace.advance(count, time.monotonic())
        finally:
            tasks.remove(task)

    def watch(show: Callable[[list[_Task]], None]) -> None:
        while not is_over.wait(_TICK):
            show([task for task in tasks.copy() if task.label])

    with _bars() if sys.stderr.isatty() else nullcontext(_log_lines(say)) as show:
        watcher = threading.Thread(target=watch, args=[show], daemon=True)
        watcher.start()
        try:
            with progress.showing(display), progress.forecasting(say):
                yield
        finally:
            is_over.set()
            watcher.join()


@contextmanager
def _bars() -> Iterator[Callable[[list[_Task]], None]]:
    from rich import progress as rich
    from rich.console import Console

    bars = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    shown: dict[_Task, rich.TaskID] = {}

    def show(tasks: list[_Task]) -> None:
        for task in shown.keys() - tasks:
            bars.remove_task(shown.pop(task))
        for task in tasks:
            if task not in shown and time.monotonic() - task.start > _TICK:  # else it would flicker
                shown[task] = bars.add_task("", total=task.pace.total)
            if task in shown:
                bars.update(shown[task], description=task.in_words(), completed=task.pace.done)

    with bars:
        yield show


def _log_lines(say: Callable[[str], None]) -> Callable[[list[_Task]], None]:
    """A line for the innermost task that has become long, and then one now and again."""
    last, said = 0.0, set[str]()

    def show(tasks: list[_Task]) -> None:
        nonlocal last
        long = [task for task in tasks if time.monotonic() - task.start > _LONG]
        if long and (long[-1].label not in said or time.monotonic() - last > _LOG_INTERVAL):
            last = time.monotonic()
            said.add(long[-1].label)
            say(long[-1].in_words())

    return show
