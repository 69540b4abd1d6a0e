"""Templates: text in which only {{ name }} or {{ name:format }} is read, as a number's place."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from heatrb.common.errors import InputError, located, suggest

# Fourteen digits fit the twenty characters that CalculiX reads of a number.
_DEFAULT_FORMAT = ".14g"
_PLACE = re.compile(rb"\{\{(?!\{)(?:([^{}\r\n]{0,200})\}\})?")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?0?(\d{0,2})(?:(?:\.\d{1,2})?[eEfFgG]|\.\d{1,2}|d)?")
_COARSE = 0.05  # of an input's spread; a format that rounds by more changes its law


class _Field(NamedTuple):
    """A number's place: its name, its format, and its width in columns, which is 0 if free."""

    name: str
    form: str
    width: int

    def written(self, value: float) -> str:
        if self.form.endswith("d") and value % 1:
            raise InputError(
                f"{self.name} is {value:.6g}, but the format {self.form} is for whole numbers. "
                "To round it, use .0f."
            )
        text = format(int(value) if self.form.endswith("d") else float(value), self.form)
        if 0 < self.width < len(text):
            raise InputError(
                f"{self.name} is {text.strip()}, which needs {len(text)} columns, but the format "
                f"{self.form} has {self.width}. That would shift the rest of the line. Use fewer "
                "decimals or a wider field; in a free format, give no width."
            )
        return text


class Template:
    """An input file or an argument with places for numbers, whose names must be `known`."""

    def __init__(self, text: bytes, known: Collection[str]) -> None:
        self.text, self._fields = text, dict[bytes, _Field]()
        for match in _PLACE.finditer(text):
            try:
                self._fields[match[0]] = field = _field(match[1], known)
                if not field.width and _PLACE.match(text, match.end()):
                    raise InputError(
                        "two places touch, so their numbers would run together. Part them, or give "
                        f"each its width, as in {{{{ {field.name}:10.3e }}}}."
                    )
            except InputError as error:
                raise InputError(f"line {self._line(match)}: {error}") from None
        self.names = {field.name for field in self._fields.values()}

    def filled(self, values: Mapping[str, float]) -> bytes:
        def number(match: re.Match[bytes]) -> bytes:
            field = self._fields[match[0]]
            try:
                return field.written(values[field.name]).encode()
            except InputError:
                with located(f"line {self._line(match)}"):
                    raise

        return _PLACE.sub(number, self.text)

    def coarse_formats(self, typical: Mapping[str, list[float]]) -> Iterator[str]:
        """Cautions for the formats that round away the differences between these values.

        A format without decimals is meant to round.
        """
        for name, form, _ in dict.fromkeys(self._fields.values()):
            if form.endswith(("d", ".0f")) or len(values := typical.get(name, [])) < 2:
                continue
            error, worst = max((abs(float(format(v, form)) - v), v) for v in values)
            if error > _COARSE * (max(values) - min(values)) > 0:
                yield (
                    f"the format {form} writes {name} = {worst:.6g} as {worst:{form}}, so the "
                    "program sees little of how it varies. Give it more decimals, or an exponent."
                )

    def _line(self, match: re.Match[bytes]) -> int:
        return self.text.count(b"\n", 0, match.start()) + 1


def _field(inside: bytes | None, known: Collection[str]) -> _Field:
    if inside is None:
        raise InputError("{{ is never closed. Write {{ name }}.")
    name, _, form = inside.decode(errors="replace").strip().partition(":")
    if (name := name.strip()) not in known:
        raise InputError(f"{name!r} is no parameter or random input. {suggest(name, known)}")
    if not (parts := _FORMAT.fullmatch(form := form.strip())):
        raise InputError(f"{form!r} is no format for a number. Write it as in {{{{ k:11.4e }}}}.")
    return _Field(name, form or _DEFAULT_FORMAT, int(parts[1] or 0))
