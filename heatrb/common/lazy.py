"""A cached attribute that is computed once, even when threads ask for it together."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy:
        """A functools.cached_property with a lock, which that lacks from Python 3.12 on."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            known, name = vars(instance), self._compute.__name__
            with known.setdefault("_lazy_lock", threading.RLock()):
                if name not in known:
                    known[name] = self._compute(instance)
            return known[name]


__all__ = ["lazy"]
