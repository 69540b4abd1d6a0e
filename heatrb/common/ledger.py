"""The ledger of a piece of work: every full solve that it made, and every warning that it gave.

A solver reports each solve where it happens, and so does a warning. Both go to all ledgers that are
open in the current context, so nothing between there and the command has to pass them on.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Finding(NamedTuple):
    """A warning as data. A caution says that an answer may be wrong by more than its interval."""

    text: str
    is_caution: bool = False


class Ledger:
    """Counts full solves and collects findings while it is open. `listener` hears each new one."""

    def __init__(self, listener: Callable[[Finding], None] | None = None) -> None:
        self.solves = 0
        self.has_count = False  # something has reported a count, if only 0
        self.findings: list[Finding] = []
        self._listener = listener

    @contextmanager
    def open(self) -> Iterator["Ledger"]:
        """Record what happens inside. Opening a ledger that is open changes nothing."""
        scope = _scope.get()
        ledgers = scope.ledgers if self in scope.ledgers else (*scope.ledgers, self)
        with _entered(scope._replace(ledgers=ledgers)):
            yield self

    @contextmanager
    def open_alone(self) -> Iterator["Ledger"]:
        """Record for a worker, whose findings are only given out once they reach the caller."""
        with _entered(_Scope((self,), is_deferred=True)):
            yield self

    def add(self, finding: Finding) -> None:
        if all(finding.text != known.text for known in self.findings):
            self.findings.append(finding)
            if self._listener:
                self._listener(finding)


class _Scope(NamedTuple):
    ledgers: tuple[Ledger, ...] = ()
    muted: tuple[str, ...] = ()
    is_deferred: bool = False


_scope = ContextVar("ledgers", default=_Scope())  # noqa: B039  a tuple cannot change


@contextmanager
def _entered(scope: _Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


def count_solves(count: int) -> None:
    """Report full solves, runs or factorisations, whether or not they succeed."""
    for ledger in _scope.get().ledgers:
        ledger.solves += count
        ledger.has_count = True


def record(finding: Finding) -> bool:
    """Enter a finding, and say whether to give it out now as a Python warning."""
    scope = _scope.get()
    if not finding.is_caution and any(part in finding.text for part in scope.muted):
        return False
    for ledger in scope.ledgers:
        ledger.add(finding)
    return not scope.is_deferred


@contextmanager
def muted(part: str = "") -> Iterator[None]:
    """Drop the warnings whose text holds `part`; by default all. A caution is never dropped."""
    scope = _scope.get()
    with _entered(scope._replace(muted=(*scope.muted, part))):
        yield


def findings() -> list[Finding]:
    """All findings so far of the outermost piece of work, such as the running command."""
    ledgers = _scope.get().ledgers
    return list(ledgers[0].findings) if ledgers else []
