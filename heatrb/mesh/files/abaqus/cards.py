"""The cards of an Abaqus file: each keyword line with its data lines, includes expanded."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from heatrb.common.errors import InputError, located
from heatrb.mesh.files.abaqus.keywords import full_keyword, full_parameter
from heatrb.mesh.files.text import decode, load

_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
# A keyword line that ends in a comma goes on, if the next line sets an option.
_OPTION = r"(?:[A-Za-z].*=|(?i:gen(?:erate)?|internal|unsorted)[ \t]*(?:,|$))"
_KEYWORD_LINE = re.compile(rf"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*{_OPTION}))*.*)", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*\*([ \t]*inc(?:l|lu|lud|lude)?[ \t]*,.*)", re.MULTILINE | re.I)
_FIELD = re.compile(r'((?:"[^"]*"|[^,])*+)(?:,|$)')
_DEEPEST, _MOST_INCLUDES = 20, 10_000  # against includes that multiply without end


@dataclass(frozen=True)
class Card:
    """A keyword line's keyword and parameters, and the data lines under it."""

    keyword: str  # in capitals, without spaces
    options: dict[str, str]
    data: str

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise InputError(f"*{self.keyword} has no {option}. Add that parameter.")
        return self.options[option]

    def rows(self) -> Iterator[list[str]]:
        """The fields of each data line. A blank one keeps its place, unless it is at the end."""
        for line in self.data.split("\n"):
            if fields := _fields(line):
                yield fields

    def words(self) -> list[str]:
        return [field for row in self.rows() for field in row if field]


def read_cards(data: bytes, path: Path) -> list[Card]:
    files = _Files(path.resolve())
    _, *parts = _KEYWORD_LINE.split(files.expand(data, ()))
    cards = []
    for line, body in zip(parts[::2], parts[1::2], strict=True):
        card = _card(line, body)
        if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
            card = _card(line, files.included(card, ()))
        elif card.keyword == "INCLUDE":
            raise InputError("an *INCLUDE is not on one line with its INPUT. Write it so.")
        cards.append(card)
    return cards


def _card(line: str, data: str) -> Card:
    word, *settings = _fields(line.replace("\n", "")) or [""]
    keyword = full_keyword(_squeeze(word)) if word else ""
    pairs = (setting.partition("=") for setting in settings if setting)
    options = {full_parameter(keyword, _squeeze(name)): value.strip() for name, _, value in pairs}
    return Card(keyword, options, data)


def _squeeze(word: str) -> str:
    return "".join(word.split()).upper()


def _fields(line: str) -> list[str]:
    found = _FIELD.findall(line) if '"' in line else line.split(",")
    fields = [field.strip().replace('"', "") for field in found]
    while fields and not fields[-1]:
        fields.pop()
    return fields


class _Files:
    """Expands the includes of one main file, and refuses cycles."""

    def __init__(self, main: Path) -> None:
        self._main, self._count = main, 0

    def expand(self, data: bytes, chain: tuple[Path, ...]) -> str:
        """The text without comments, and with included files in their places."""
        text = _COMMENT.sub("", decode(data))
        return _INCLUDE.sub(lambda line: self.included(_card(line[1], ""), chain), text)

    def included(self, card: Card, chain: tuple[Path, ...]) -> str:
        """The expanded text of a card's INPUT file. `chain` has the includes that led here."""
        name = card.required("INPUT").replace("\\", "/").replace("\0", "")
        path = Path(os.path.realpath(self._main.parent / name))
        self._count += 1
        if path == self._main or path in chain:
            raise InputError(f"{name} includes itself. Remove that *INCLUDE.")
        if len(chain) >= _DEEPEST or self._count > _MOST_INCLUDES:
            raise InputError(
                f"files are included over {_DEEPEST} deep, or over {_MOST_INCLUDES:,} times. "
                "Join them into one."
            )
        with located(f"included file {name}"):
            return self.expand(load(path), (*chain, path))
