"""The nodes, elements, sets and surfaces that the cards of an Abaqus file define.

Each instance numbers its nodes and elements afresh, so a *key* joins the two: the instance's
number in the high bits, the label in the low ones.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.abaqus import keywords
from heatrb.mesh.files.abaqus.cards import Card
from heatrb.mesh.files.abaqus.elements import element_type
from heatrb.mesh.files.raw import damaged, unsupported
from heatrb.mesh.files.shapes import Shape
from heatrb.mesh.files.text import as_integers, floats

ASSEMBLY = ""  # the scope of whatever is in no instance
_LABEL_BITS = 32
_BLANK_FIELD = re.compile(r",[ \t]*(?=,[ \t,]{0,200}[0-9])")


class Elements(NamedTuple):
    """The elements of one *ELEMENT card, with their own keys and their nodes'."""

    type: str
    shape: Shape
    keys: Ints
    nodes: Ints


@dataclass
class NamedSet:
    """A node set, an element set or a surface. Members are listed by face, which is "" in a set."""

    scope: str
    name: str
    shown: bool = True  # false for the sets that Abaqus/CAE makes for its own use
    members: dict[str, list[Ints | range]] = field(default_factory=lambda: defaultdict(list))

    def keys(self, defined: Ints, face: str = "") -> Ints:
        return _expanded(self.members.get(face, []), defined)


def _expanded(members: list[Ints | range], defined: Ints) -> Ints:
    """The sorted keys of a set. A range gives only the `defined` keys in it, so it may be huge."""
    found: list[Ints] = [np.empty(0, np.int64)]
    for part in members:
        if isinstance(part, range):
            inside = defined[(part.start <= defined) & (defined < part.stop)]
            part = inside[(inside - part.start) % part.step == 0]
        found.append(part)
    return np.unique(np.concatenate(found))


class Deck:
    """The mesh data of an Abaqus file, collected card by card."""

    def __init__(self) -> None:
        self.node_keys: list[Ints] = []
        self.points: list[Floats] = []
        self.elements: list[Elements] = []
        self.named_sets: dict[tuple[str, str, str], NamedSet] = {}  # by kind, scope and name
        self.notes: list[str] = []
        self.thickness: dict[str, float] = {}  # of each section, by its set's name
        self.shell_thickness: dict[str, float] = {}  # of those that are shells, and state one
        self._in_step = False
        self._offsets = {ASSEMBLY: 0}

    def add(self, card: Card, scope: str) -> None:
        """Read one card, in an instance or in the `ASSEMBLY`."""
        self._offsets.setdefault(scope.upper(), len(self._offsets) << _LABEL_BITS)
        if card.keyword == "NODE":
            self._add_nodes(card, scope)
        elif card.keyword == "ELEMENT":
            self._add_elements(card, scope)
        elif card.keyword in ("NSET", "ELSET"):
            self._add_set(card, scope)
        elif card.keyword == "SURFACE":
            self._add_surface(card, scope)
        elif card.keyword.endswith("SECTION"):
            self._add_section(card, scope)
        elif card.keyword in ("BOUNDARY", "CFLUX", "CFILM"):
            for name, *_ in card.rows():
                self._show("NSET", scope, name)
        elif card.keyword in ("STEP", "ENDSTEP"):
            self._in_step = card.keyword == "STEP"
        else:
            self._skip(card)

    def element_keys(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(each.keys for each in self.elements)])

    def _skip(self, card: Card) -> None:
        """Skip a card that is not read. Refuse one that may change the mesh, and note any loss."""
        keyword, has_data = card.keyword, bool(card.data.strip())
        if keyword in ("TIE", "CONTACTPAIR", "EQUATION", "MPC"):
            self.notes.append("Ties and contacts were not read: heat passes only by shared nodes.")
        elif keyword == "NODALTHICKNESS":
            self.thickness["*NODAL THICKNESS"] = self.shell_thickness["*"] = np.nan
        elif keyword in keywords.GENERATORS:
            if has_data or keyword != "SYSTEM":  # without data it only returns to the global one
                raise unsupported(f"*{keyword}", keywords.WRITE_AGAIN)
        elif has_data and not self._in_step and not keywords.is_known(keyword):
            raise InputError(
                f"*{keyword:.40} is not a keyword that heatrb knows, and it may change the mesh. "
                "Correct its spelling, or remove it with its data lines."
            )

    def _add_section(self, card: Card, scope: str) -> None:
        """Record a section's thickness, which is NaN unless it is a plain number."""
        name = card.options.get("ELSET", "")
        self._show("ELSET", scope, name)
        if card.keyword in keywords.SECTIONS:
            layers = [row[0] for row in card.rows()][: None if "COMPOSITE" in card.options else 1]
            label = name if name not in self.thickness else f"{scope}.{name}"
            try:
                stated = float(floats(" ".join(layers), name).sum())
            except InputError:  # a parameter, or a distribution
                stated = np.nan
            if card.keyword != "SOLIDSECTION":
                # If two parts have the name, it no longer tells which is meant.
                self.shell_thickness[self.named_set("ELSET", scope, name).name] = (
                    stated if label == name else np.nan
                )
            self.thickness[label] = stated or 1.0

    def named_set(self, kind: str, scope: str, name: str) -> NamedSet:
        """The set of this kind and name, which is created if it is new."""
        key = kind, scope.upper(), name.upper()
        return self.named_sets.setdefault(key, NamedSet(scope, name))

    def _add_nodes(self, card: Card, scope: str) -> None:
        if card.options.get("SYSTEM", "R").upper()[:1] != "R":
            raise InputError("*NODE has a SYSTEM. Export the nodes in rectangular coordinates.")
        lines = card.data.split("\n")
        # Blank and missing coordinates are zero.
        rows = [f"{line},,,".split(",")[:4] for line in lines if line.strip(", \t")]
        values = floats(" ".join(x.strip() or "0" for row in rows for x in row), "*NODE")
        if len(values) != 4 * len(rows):
            raise InputError("a line of *NODE lacks commas. Put one after each value.")
        table = values.reshape(-1, 4)
        self.node_keys.append(self._keys(table[:, 0], scope))
        self.points.append(table[:, 1:])
        if name := card.options.get("NSET"):
            self.named_set("NSET", scope, name).members[""].append(self.node_keys[-1])

    def _add_elements(self, card: Card, scope: str) -> None:
        """Read an *ELEMENT card, whose elements may run over several lines."""
        kind = card.required("TYPE").upper()
        if not (first := next(card.rows(), None)):
            return
        shape, order = element_type(kind, len(first) - 1)
        text = _BLANK_FIELD.sub(",0", card.data).replace(",", " ")
        values = self._keys(floats(text, "*ELEMENT"), scope)
        width = 1 + len(order)
        if len(values) % width or (len(first) != width and len(first) < 8):
            raise InputError(
                f"not every {kind} element has {len(order)} nodes. Check the TYPE, and that the "
                "file is not cut off."
            )
        table = values.reshape(-1, width)
        nodes = table[:, 1:][:, order]
        # A mid-side node may be left out, as 0.
        middles = nodes[:, shape.corners :]
        middles[:] = np.where(middles == self._offset(scope), nodes[:, :1], middles)
        self.elements.append(Elements(kind, shape, table[:, 0], nodes))
        if name := card.options.get("ELSET"):
            self.named_set("ELSET", scope, name).members[""].append(table[:, 0])

    def _add_set(self, card: Card, scope: str) -> None:
        kind, source = card.keyword, card.options.get("INSTANCE", scope)
        members: list[Ints | range]
        if "GENERATE" in card.options:
            members = [self._generate(row, source) for row in card.rows()]
        elif kind == "NSET" and "ELSET" in card.options:
            listed = self._resolve("ELSET", source, [card.options["ELSET"]])
            chosen = _expanded(listed, self.element_keys())
            members = [each.nodes[np.isin(each.keys, chosen)].ravel() for each in self.elements]
        else:
            members = self._resolve(kind, source, card.words())
        target = self.named_set(kind, scope, card.required(kind))
        target.members[""] += members
        target.shown = "INTERNAL" not in card.options

    def _add_surface(self, card: Card, scope: str) -> None:
        name, given = card.required("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        kind = next((full for full in ("ELEMENT", "NODE") if full.startswith(given)), given)
        if kind not in ("ELEMENT", "NODE") or card.options.keys() & {"COMBINE", "CROP"}:
            self.notes.append(f"Surface '{name}' was not read: it lists no faces or nodes.")
            return
        entries = defaultdict(list)
        for entry, face, *_ in ([*row, ""] for row in card.rows() if row[0]):
            entries[face.upper() if kind == "ELEMENT" else ""].append(entry)
        target = self.named_set("SURFACE" if kind == "ELEMENT" else "NSET", scope, name)
        for face, words in entries.items():
            members = self._resolve("ELSET" if kind == "ELEMENT" else "NSET", scope, words)
            target.members[face] += members

    def _generate(self, row: list[str], scope: str) -> range:
        """The keys of one GENERATE line: first, last and step."""
        bounds = as_integers(floats(" ".join(row), "GENERATE"), "GENERATE").tolist()
        if len(bounds) != len(row) or len(bounds) not in (2, 3) or min(bounds) < 0:
            raise InputError(
                f"GENERATE has the line {', '.join(row)!r:.60}. Give a first label, a last one and "
                "a step."
            )
        first, last, step = (min(bound, 2**_LABEL_BITS - 1) for bound in [*bounds, 1][:3])
        return range(self._offset(scope) + first, self._offset(scope) + last + 1, step or 1)

    def _resolve(self, kind: str, scope: str, words: list[str]) -> list[Ints | range]:
        """The keys meant by labels and set names, each perhaps after an instance and a dot."""
        found: dict[int, Ints | range] = {}  # by identity: a set may name another many times
        labels = defaultdict(list)
        for word in words:
            owner, name = self._owner(scope, word)
            if name.isascii() and name.isdecimal():
                labels[owner].append(float(name))
            elif known := self.named_sets.get((kind, owner, name)):
                found |= {id(part): part for part in known.members[""]}
            else:
                raise InputError(
                    f"the set '{word:.60}' is used but not defined. Define it before its use, or "
                    "give the main file that includes this one."
                )
        listed = (self._keys(np.array(values), owner) for owner, values in labels.items())
        return [*found.values(), *listed]

    def _show(self, kind: str, scope: str, word: str) -> None:
        """Keep an internal set as a group, because a section or a load refers to it."""
        if known := self.named_sets.get((kind, *self._owner(scope, word))):
            known.shown = True

    def _owner(self, scope: str, word: str) -> tuple[str, str]:
        """The scope and the name of a word, which may be written instance.name."""
        instance, dot, rest = word.upper().partition(".")
        return (
            (instance, rest) if dot and instance in self._offsets else (scope.upper(), word.upper())
        )

    def _offset(self, scope: str) -> int:
        if scope.upper() not in self._offsets:
            raise damaged(f"the instance '{scope}' is used but not defined")
        return self._offsets[scope.upper()]

    def _keys(self, labels: Floats, scope: str) -> Ints:
        return as_integers(labels, "a list of labels") + self._offset(scope)
