"""Finding an output in what a program wrote."""

import math
import re
from collections.abc import Mapping
from typing import Any

from heatrb.common.errors import InputError

# Fortran writes D or Q for E, and no letter at all before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{3}))?")
_REST_OF_A_NUMBER = re.compile(r"[eEdDqQ][-+]?\d|\.\d|[-+]\d{3}(?![\d.])")


class Unreadable(Exception):
    """A run that gave no value. The text completes "the run failed: ..."."""


class OutputPattern:
    """An output's regular expression, whose last match in a file or the standard output counts."""

    def __init__(self, given: Any) -> None:
        entry = {"pattern": given} if isinstance(given, str) else given
        keys = set(entry) if isinstance(entry, Mapping) else set()
        if not {"pattern"} <= keys <= {"pattern", "file"} or not all(
            isinstance(v, str) for v in entry.values()
        ):
            raise InputError(r"""write it as in { file = "job.dat", pattern = 'tip\s+(\S+)' }.""")
        self.file: str | None = entry.get("file")
        try:
            self.pattern = re.compile(entry["pattern"], re.MULTILINE)
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"the pattern is no regular expression: {error}. Mend it.") from None
        if self.pattern.groups > 1:
            raise InputError(
                f"the pattern has {self.pattern.groups} groups. Put ( ) around the number alone, "
                "and write the others as (?: )."
            )

    def value(self, text: str) -> tuple[float, int]:
        """The number in the last match, and the count of matches."""
        where, matches = self.file or "its standard output", list(self.pattern.finditer(text))
        if not matches:
            raise Unreadable(f"nothing in {where} matches the pattern {self.pattern.pattern}")
        start, end = matches[-1].span(self.pattern.groups)
        found = _NUMBER.fullmatch(word := text[start:end].strip())
        value = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan
        if not math.isfinite(value):
            raise Unreadable(f"{where} has {word!r:.40} where a number should be")
        if _is_cut(text, start, end):
            raise InputError(
                f"the pattern takes only {word!r} of {text[max(start - 3, 0) : end + 8]!r} in "
                f"{where}. Match the whole number, as (\\S+) does."
            )
        return value, len(matches)


def _is_cut(text: str, start: int, end: int) -> bool:
    """Whether a match is only part of a number, as 1.5 is of 1.5D+03, and 2 of -2."""
    lost_sign = text[start].isdigit() and re.search(
        r"(^|[\s=:(,])-$", text[max(start - 2, 0) : start]
    )
    return bool(lost_sign or _REST_OF_A_NUMBER.match(text, end))
