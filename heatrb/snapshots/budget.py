"""The budget of full solves, which `max_solves` sets."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, TypeAlias

from heatrb.common.errors import BudgetError

# What a solve is for. "checks" repeats stored solves, to see that the model has not changed.
Purpose: TypeAlias = Literal["offline", "online", "statistics", "checks", "mesh error"]


class Budget:
    """Counts solves by their purpose, and refuses those that would pass `limit`.

    `hint` is a further remedy for the message that says so.
    """

    def __init__(self, limit: int | None = None, hint: str = "") -> None:
        self.limit, self._hint = limit, hint
        self.by_purpose: Counter[Purpose] = Counter()
        self.reused: Counter[Purpose] = Counter()  # values that were read from a store
        self._most_made = math.inf  # what `at_most` allows

    @property
    def made(self) -> int:
        return self.by_purpose.total()

    @property
    def used(self) -> int:
        """The solves made or reused. Plans go by this, so that a second run takes the same path."""
        return self.made + self.reused.total()

    @property
    def left(self) -> int | None:
        """What plans may still use, or None without a limit."""
        return None if self.limit is None else self.limit - self.used

    def stages(self) -> dict[str, int]:
        """The counts that results give as `solves`."""
        own = self.by_purpose
        return {"offline": own["offline"], "online": own["online"], "statistics": own["statistics"]}

    def can_afford(self, count: int) -> bool:
        return self.limit is None or self.made + count <= min(self.limit, self._most_made)

    def require(self, count: int) -> None:
        if not self.can_afford(count):
            raise BudgetError(
                f"this takes {count:,} more solves, after {self.made:,}, and max_solves is "
                f"{self.limit:,}. Raise it.{self._hint}"
            )

    @contextmanager
    def at_most(self, count: int | None) -> Iterator[None]:
        """Allow the work inside only so many more solves."""
        limit, most_made = self.limit, self._most_made
        if count is not None:
            self._most_made = min(most_made, self.made + count)
            self.limit = self.used + count if limit is None else min(limit, self.used + count)
        try:
            yield
        finally:
            self.limit, self._most_made = limit, most_made

    @contextmanager
    def share(self, fraction: float, least: int = 0) -> Iterator[None]:
        """Allow the work inside only this share of what is left, and keep the rest for later."""
        left = self.left
        with self.at_most(None if left is None else max(math.floor(left * fraction + 1e-9), least)):
            yield
