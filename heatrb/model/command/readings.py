"""Finding an output in what a program wrote."""

import math
import re
from collections.abc import Mapping
from typing import Any

from heatrb.common.errors import InputError
from heatrb.model.command.numerals import is_cut, number_in

_CONTEXT = 200  # characters on each side of a match that are searched for the rest of its number


class Unreadable(Exception):
    """A run that gave no value. The text completes "the run failed: ..."."""


class OutputPattern:
    """An output's regular expression, whose last match in a file or the standard output counts."""

    def __init__(self, given: Any) -> None:
        entry = {"pattern": given} if isinstance(given, str) else given
        keys = set(entry) if isinstance(entry, Mapping) else set()
        if not {"pattern"} <= keys <= {"pattern", "file", "decimal"} or not all(
            isinstance(v, str) for v in entry.values()
        ):
            raise InputError(r"""write it as in { file = "job.dat", pattern = 'tip\s+(\S+)' }.""")
        self.file: str | None = entry.get("file")
        self.decimal: str | None = entry.get("decimal")
        if self.decimal not in (None, ".", ","):
            raise InputError('decimal: give the program\'s decimal mark, "." or ",".')
        try:
            self.pattern = re.compile(entry["pattern"], re.MULTILINE)
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"the pattern is no regular expression: {error}. Mend it.") from None
        if self.pattern.groups > 1:
            raise InputError(
                f"the pattern has {self.pattern.groups} groups. Put ( ) around the number alone, "
                "and write the others as (?: )."
            )

    def identity(self) -> tuple[str | None, ...]:
        return self.file, self.pattern.pattern, *filter(None, [self.decimal])

    def value(self, text: str) -> tuple[float, int]:
        """The number in the last match, and the count of matches."""
        where, matches = self.file or "its standard output", list(self.pattern.finditer(text))
        if not matches:
            raise Unreadable(f"nothing in {where} matches the pattern {self.pattern.pattern}")
        start, end = matches[-1].span(self.pattern.groups)
        word = text[start:end].strip()
        start += len(text[start:end]) - len(text[start:end].lstrip())
        end = start + len(word)
        before, after = text[max(start - _CONTEXT, 0) : start], text[end : end + _CONTEXT]
        if not math.isfinite(value := number_in(self._plain(word), self.decimal is not None)):
            hint = '. If it is one, give its decimal mark, as in decimal = "," beside the pattern'
            is_marked = re.fullmatch(r"[-+]?\d+([,'.\s]\d+)+(E[-+]?\d+)?", word, re.IGNORECASE)
            raise Unreadable(
                f"{where} has {word!r:.40} where a number should be{hint if is_marked else ''}"
            )
        if is_cut(self._plain(before), self._plain(word), self._plain(after), self.pattern.pattern):
            around = before.rpartition("\n")[2][-12:] + word + after.partition("\n")[0][:12]
            raise InputError(
                f"the pattern takes only {word!r} of {around!r} in {where}. Match the whole "
                'number, as (\\S+) does. For a decimal comma, add decimal = "," beside the '
                "pattern; a comma that parts two values belongs in the pattern."
            )
        return value, len(matches)

    def _plain(self, text: str) -> str:
        """The text with a decimal point and an ASCII minus."""
        swapped = text.translate(str.maketrans(",.", ".,")) if self.decimal == "," else text
        return swapped.replace("\u2212", "-").replace("\u2013", "-")
