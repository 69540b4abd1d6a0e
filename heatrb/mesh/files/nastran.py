"""Reader for Nastran bulk data in small, large or free fields.

An element's property number is its group.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.cautions import about_thickness
from heatrb.mesh.files.raw import Labels, RawMesh, by_tag, unsupported
from heatrb.mesh.files.text import decode

_CARDS = {
    shapes.LINE: {"CBAR": 2, "CBEAM": 2, "CROD": 2, "CTUBE": 2},
    shapes.TRIANGLE: {"CTRIA3": 3, "CTRIAR": 3, "CTRIA6": 6}
    | {"CPLSTN3": 3, "CPLSTS3": 3, "CPLSTN6": 6, "CPLSTS6": 6},
    shapes.QUAD: {"CQUAD4": 4, "CQUADR": 4, "CSHEAR": 4, "CQUAD8": 8, "CQUAD9": 9, "CQUAD": 9}
    | {"CPLSTN4": 4, "CPLSTS4": 4, "CPLSTN8": 8, "CPLSTS8": 8},
    shapes.TETRAHEDRON: {"CTETRA": 10},
    shapes.PYRAMID: {"CPYRAM": 13, "CPYRA": 13},
    shapes.WEDGE: {"CPENTA": 15},
    shapes.HEXAHEDRON: {"CHEXA": 20},
}
_ELEMENTS = {card: (shape, most) for shape in _CARDS for card, most in _CARDS[shape].items()}
_BARE_EXPONENT = re.compile(r"(?<=[\d.])D?(?=[+-])|D")  # 1.5-3 and 1.5D-3 mean 1.5E-3

# Cards that begin with C, but hold no 2D or 3D cell.
_NOT_CELLS = (
    *("CELAS", "CDAMP", "CMASS", "CONM", "CONROD", "CBUSH", "CGAP", "CVISC", "CWELD", "CFAST"),
    *("CSEAM", "CBEND", "CBEAM3", "CBARAO", "CHBDY", "CONV", "CSET", "CAERO", "CLOAD", "CREEP"),
    *("CSSCHD", "CYAX", "CYJOIN", "CYSYM", "CYSUP", "CAMPBLL"),
)
# Other cards that make, copy or move points and cells.
_GENERATORS = ("EGRID", "RINGAX", "POINTAX", "SEBULK", "SELOC", "SEMPLN")
_PLATES = ("PSHELL", "PSHEAR", "PPLANE")  # properties whose third field is a thickness
_EXPORT = "Import the deck into a pre-processor, and export the bulk data as one plain file."


def read(data: bytes, path: Path) -> RawMesh:
    cards = _cards(_bulk_data(data))
    labels, points, skipped, thickness = [], [], set(), {}
    properties = {card[1] for card in cards if card[0].startswith("P")}
    properties |= {card[2] for card in cards if card[0] in _ELEMENTS}
    elements = defaultdict(list)
    for card, *fields in cards:
        try:
            if card in ("GRID", "GRDSET") and int(fields[1] or 0):
                raise InputError(
                    f"{card} {fields[0]} is in coordinate system {fields[1]}. "
                    "Export the nodes in the basic system (CP = 0)."
                )
            if card == "GRID":
                labels.append(np.int64(fields[0]))
                points.append([_real(x) for x in fields[2:5]])
            elif card in _ELEMENTS:
                shape, most = _ELEMENTS[card]
                corners, others = fields[2 : 2 + shape.corners], fields[2 + shape.corners :]
                middles = [x for x in others[: most - shape.corners] if x.strip("0")]
                # A blank property number stands for the element's own.
                group = fields[1] or (fields[0] if fields[0] in properties else 0)
                row = np.array([group, *corners, *middles], dtype=np.int64)
                elements[shape, len(row)].append(row)
            elif card in _PLATES and fields[2]:
                thickness[int(fields[0])] = _real(fields[2])
            elif card.startswith(_NOT_CELLS):
                skipped.add(card)
            elif card in _GENERATORS or re.match(r"C(?!ORD)|GRID|[^A-Z]|.*\W", card):
                raise unsupported(f"the card {card:.20}, which may change the mesh,", _EXPORT)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(
                f"{card} {fields[0]} has a missing or misplaced field. Put each value in its own "
                "8 columns, or separate them by commas."
            ) from None

    numbering = Labels(np.array(labels, dtype=np.int64), "GRID")
    raw = RawMesh(np.reshape(points, (-1, 3)), [])
    for (shape, _), rows in elements.items():
        table = np.array(rows)
        raw.blocks += by_tag(shape, numbering.positions(table[:, 1:]), table[:, 0], untagged=0)
    raw.thicknesses.update(thickness.items())
    if skipped:
        raw.notes.append(f"These cards were not read: {', '.join(sorted(skipped))}.")
    if all(block.shape.dimension < 3 for block in raw.blocks):
        used = {group for b in raw.blocks if b.shape.dimension == 2 for group in b.groups}
        raw.cautions += about_thickness({str(k): t for k, t in thickness.items() if k in used})
    return raw


def _real(field: str) -> float:
    return float(_BARE_EXPONENT.sub("E", field) or 0)


def _bulk_data(data: bytes) -> str:
    """The text between BEGIN BULK and ENDDATA, in capitals and without comments."""
    text = re.sub(r"\$.*", "", decode(data).upper())
    bulk, ended, _ = re.split(r"BEGIN +BULK.*", text, maxsplit=1)[-1].partition("ENDDATA")
    if found := re.search(r"^[ \t]*(INCLUDE|BEGIN +\w+)", bulk, re.MULTILINE):
        raise unsupported(f"{found[1]:.40}", _EXPORT)
    if not ended:
        raise InputError("it has no ENDDATA line, so it may be cut off. If it is whole, add one.")
    return bulk


def _cards(bulk: str) -> list[list[str]]:
    """Each card's name and at least ten fields, its continuation lines joined."""
    cards: list[list[str]] = []
    open_marks: dict[str, list[str]] = {}  # the cards that await a continuation, by its mark
    card: list[str] = []
    for line in filter(str.strip, bulk.split("\n")):
        name, *fields, mark = _fields(line.expandtabs(8))
        is_marked = "=" in line or "*" in line
        if is_marked and ("=" in name or any(x[:1] in ("=", "*") for x in fields)):
            raise unsupported(f"replication with = or *, as in {line.strip()[:40]!r},", _EXPORT)
        if name[:1] in ("", "+", "*"):
            # A marked continuation may stand anywhere after its parent.
            card = open_marks.pop(name[1:].strip(), card)
            card += fields
        else:
            card = [name.rstrip("*_ "), *fields]
            cards.append(card)
        if mark[1:].strip():
            open_marks[mark[1:].strip()] = card
    for card in cards:
        card += [""] * (11 - len(card))
    return cards


def _fields(line: str) -> list[str]:
    """A line's first field, its data fields, and its continuation mark."""
    if "," not in line[:80]:
        width = 16 if "*" in line[:8] else 8
        fields = (line[at : at + width].strip() for at in range(8, 72, width))
        return [line[:8].strip(), *fields, line[72:80].rstrip()]
    name, *values = (field.strip() for field in line.split(","))
    count, mark = 4 if "*" in name else 8, ""
    is_last_field = len(values) == count + 1 and values[-1][:1] in ("", "+", "*")
    if is_last_field or re.fullmatch(r"[+*]([A-Z]\w*)?", values[-1]):
        mark = values.pop()
    return [name, *values, *[""] * (count - len(values)), mark]
