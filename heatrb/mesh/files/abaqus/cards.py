"""The keyword lines of an Abaqus file, each with its data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from heatrb.common.errors import InputError, located
from heatrb.mesh.files.raw import damaged
from heatrb.mesh.files.text import decode, load

_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
# A keyword line that ends in a comma goes on, if the next line sets an option.
_KEYWORD_LINE = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z].*=))*.*)", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*\*(include\b.*)", re.MULTILINE | re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass(frozen=True)
class Card:
    keyword: str  # in capitals, without spaces
    options: dict[str, str]
    data: str

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise damaged(f"*{self.keyword} has no {option}")
        return self.options[option]

    def rows(self) -> Iterator[list[str]]:
        for line in self.data.split("\n"):
            if fields := _fields(line):
                yield fields


def read_cards(data: bytes, path: Path) -> list[Card]:
    _, *parts = _KEYWORD_LINE.split(_expand(data, (path.resolve(),)))
    cards = []
    for line, body in zip(parts[::2], parts[1::2], strict=True):
        card = _card(line, body)
        if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
            card = _card(line, _included(card, (path.resolve(),)))
        cards.append(card)
    return cards


def _card(line: str, data: str) -> Card:
    keyword, *settings = _fields(line) or [""]
    pairs = (setting.partition("=") for setting in settings)
    options = {_squeeze(name): value.strip() for name, _, value in pairs}
    return Card(_squeeze(keyword), options, data)


def _squeeze(word: str) -> str:
    return "".join(word.split()).upper()


def _fields(line: str) -> list[str]:
    return [field.strip().replace('"', "") for field in _FIELD.findall(line) if field.strip()]


def _expand(data: bytes, chain: tuple[Path, ...]) -> str:
    """The text without comments, and with included files in their places."""
    text = _COMMENT.sub("", decode(data))
    return _INCLUDE.sub(lambda line: _included(_card(line[1], ""), chain), text)


def _included(card: Card, chain: tuple[Path, ...]) -> str:
    name = card.required("INPUT").replace("\\", "/").replace("\0", "")
    path = (chain[0].parent / name).resolve()
    if path in chain:
        raise InputError(f"{name} includes itself. Remove that *INCLUDE.")
    with located(f"included file {name}"):
        return _expand(load(path), (*chain, path))
