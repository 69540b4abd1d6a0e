"""Templates: text in which only {{ name }} or {{ name:format }} is read, as a number's place."""

import re
from collections.abc import Collection, Mapping

from heatrb.common.errors import InputError, suggest

# Fourteen digits fit the twenty characters that CalculiX reads of a number.
_DEFAULT_FORMAT = ".14g"
_PLACE = re.compile(rb"\{\{(?:([^{}\r\n]{0,200})\}\})?(?!\{)")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?0?\d{0,2}(?:(?:\.\d{1,2})?[eEfFgG]|\.\d{1,2}|d)?")


class Template:
    """An input file or an argument with places for numbers, whose names must be `known`."""

    def __init__(self, text: bytes, known: Collection[str]) -> None:
        self.text, self._places = text, dict[bytes, tuple[str, str]]()
        for match in _PLACE.finditer(text):
            try:
                self._places[match[0]] = _name_and_format(match[1], known)
            except InputError as error:
                line = text.count(b"\n", 0, match.start()) + 1
                raise InputError(f"line {line}: {error}") from None
        self.names = {name for name, _ in self._places.values()}

    def filled(self, values: Mapping[str, float]) -> bytes:
        def number(match: re.Match[bytes]) -> bytes:
            name, form = self._places[match[0]]
            if not form.endswith("d"):
                return format(float(values[name]), form).encode()
            if values[name] % 1:
                raise InputError(
                    f"{name} is {values[name]:.6g}, but the format {form} is for whole numbers. "
                    "To round it, use .0f."
                )
            return format(int(values[name]), form).encode()

        return _PLACE.sub(number, self.text)


def _name_and_format(inside: bytes | None, known: Collection[str]) -> tuple[str, str]:
    if inside is None:
        raise InputError("{{ is never closed. Write {{ name }}.")
    name, _, form = inside.decode(errors="replace").strip().partition(":")
    if (name := name.strip()) not in known:
        raise InputError(f"{name!r} is no parameter or random input. {suggest(name, known)}")
    if not _FORMAT.fullmatch(form := form.strip()):
        raise InputError(f"{form!r} is no format for a number. Write it as in {{{{ k:10.4e }}}}.")
    return name, form or _DEFAULT_FORMAT
