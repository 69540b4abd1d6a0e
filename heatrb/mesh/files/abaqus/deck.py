"""The nodes, elements, sets and surfaces that the cards of an Abaqus file define.

Each instance numbers its nodes and elements afresh, so a *key* joins the two: the instance's
number in the high bits, the label in the low ones.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.abaqus.cards import Card
from heatrb.mesh.files.abaqus.elements import element_type
from heatrb.mesh.files.raw import damaged
from heatrb.mesh.files.shapes import Shape
from heatrb.mesh.files.text import floats, whole

ASSEMBLY = ""  # the scope of whatever is in no instance
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


class Elements(NamedTuple):
    shape: Shape
    keys: Ints
    nodes: Ints


@dataclass
class Collection:
    """A set or a surface. Its members are listed by face, which is "" in a set."""

    scope: str
    name: str
    shown: bool = True  # false for the sets that Abaqus/CAE makes for its own use
    members: dict[str, list[Ints]] = field(default_factory=lambda: defaultdict(list))

    def keys(self, face: str = "") -> Ints:
        return np.unique(np.concatenate([np.empty(0, np.int64), *self.members.get(face, [])]))


class Deck:
    def __init__(self) -> None:
        self.node_keys: list[Ints] = []
        self.points: list[Floats] = []
        self.elements: list[Elements] = []
        self.collections: dict[tuple[str, str, str], Collection] = {}  # by kind, scope and name
        self.notes: list[str] = []
        self._offsets = {ASSEMBLY: 0}

    def add(self, card: Card, scope: str) -> None:
        self._offsets.setdefault(scope.upper(), len(self._offsets) << 32)
        if card.keyword == "NODE":
            self._add_nodes(card, scope)
        elif card.keyword == "ELEMENT":
            self._add_elements(card, scope)
        elif card.keyword in ("NSET", "ELSET"):
            self._add_set(card, scope)
        elif card.keyword == "SURFACE":
            self._add_surface(card, scope)
        elif card.keyword.endswith("SECTION"):
            self._show("ELSET", scope, card.options.get("ELSET", ""))
        elif card.keyword in ("BOUNDARY", "CFLUX", "CFILM"):
            for name, *_ in card.rows():
                self._show("NSET", scope, name)
        elif card.keyword in ("TIE", "CONTACTPAIR", "EQUATION", "MPC"):
            self.notes.append("Ties and contacts were not read: heat passes only by shared nodes.")
        elif card.keyword in _GENERATORS and card.data.strip():
            raise InputError(
                f"*{card.keyword} is not supported. Import the file into Abaqus/CAE and write it "
                "again, which lists every node and element in global coordinates."
            )

    def collection(self, kind: str, scope: str, name: str) -> Collection:
        key = kind, scope.upper(), name.upper()
        return self.collections.setdefault(key, Collection(scope, name))

    def _add_nodes(self, card: Card, scope: str) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("*NODE has a SYSTEM. Export the nodes in rectangular coordinates.")
        lines = card.data.upper().replace("D", "E").split("\n")
        # Blank and missing coordinates are zero.
        rows = [f"{line},,,".split(",")[:4] for line in lines if line.strip()]
        values = floats(" ".join(x.strip() or "0" for row in rows for x in row), "*NODE")
        if len(values) != 4 * len(rows):
            raise damaged("a line of *NODE lacks commas")
        table = values.reshape(-1, 4)
        self.node_keys.append(self._keys(table[:, 0], scope))
        self.points.append(table[:, 1:])
        if name := card.options.get("NSET"):
            self.collection("NSET", scope, name).members[""].append(self.node_keys[-1])

    def _add_elements(self, card: Card, scope: str) -> None:
        kind = card.required("TYPE").upper()
        if not (first := next(card.rows(), None)):
            return
        shape, order = element_type(kind, len(first) - 1)
        values = self._keys(floats(card.data.replace(",", " "), "*ELEMENT"), scope)
        width = 1 + len(order)
        if len(values) % width or (len(first) != width and len(first) < 8):
            raise damaged(f"not every {kind} element has {len(order)} nodes")
        table = values.reshape(-1, width)
        self.elements.append(Elements(shape, table[:, 0], table[:, 1:][:, order]))
        if name := card.options.get("ELSET"):
            self.collection("ELSET", scope, name).members[""].append(table[:, 0])

    def _add_set(self, card: Card, scope: str) -> None:
        kind, source = card.keyword, card.options.get("INSTANCE", scope)
        if "GENERATE" in card.options:
            members = [self._generate(row, source) for row in card.rows()]
        elif kind == "NSET" and "ELSET" in card.options:
            chosen = self._resolve("ELSET", source, [card.options["ELSET"]])
            members = [each.nodes[np.isin(each.keys, chosen)].ravel() for each in self.elements]
        else:
            members = [self._resolve(kind, source, [x for row in card.rows() for x in row])]
        target = self.collection(kind, scope, card.required(kind))
        target.members[""] += members
        target.shown = "INTERNAL" not in card.options

    def _add_surface(self, card: Card, scope: str) -> None:
        name, kind = card.required("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or card.options.keys() & {"COMBINE", "CROP"}:
            self.notes.append(f"Surface '{name}' was not read: it lists no faces or nodes.")
            return
        entries = defaultdict(list)
        for entry, face, *_ in ([*row, ""] for row in card.rows()):
            entries[face.upper() if kind == "ELEMENT" else ""].append(entry)
        target = self.collection("SURFACE" if kind == "ELEMENT" else "NSET", scope, name)
        for face, words in entries.items():
            members = self._resolve("ELSET" if kind == "ELEMENT" else "NSET", scope, words)
            target.members[face].append(members)

    def _generate(self, row: list[str], scope: str) -> Ints:
        """The defined labels in a range; so a huge range costs nothing."""
        bounds = whole(floats(" ".join(row), "GENERATE"), "GENERATE").tolist()
        if len(bounds) not in (2, 3) or min(bounds) < 0 or 0 in bounds[2:]:
            raise damaged(f"GENERATE needs a first label, a last one and a step, not {bounds}")
        first, last, step = [*bounds, 1][:3]
        keys = [np.empty(0, np.int64), *self.node_keys, *(each.keys for each in self.elements)]
        labels = np.concatenate(keys) - self._offset(scope)
        inside = (first <= labels) & (labels <= min(last, 0xFFFFFFFF))
        return self._keys(labels[inside & ((labels - first) % step == 0)], scope)

    def _resolve(self, kind: str, scope: str, words: list[str]) -> Ints:
        """The keys meant by labels and set names, each perhaps after an instance and a dot."""
        found = []
        labels = defaultdict(list)
        for word in words:
            owner, name = self._owner(scope, word)
            if name.isdecimal():
                labels[owner].append(float(name))
            elif known := self.collections.get((kind, owner, name)):
                found.append(known.keys())
            else:
                raise damaged(f"the set '{word}' is used but not defined")
        found += [self._keys(np.array(values), owner) for owner, values in labels.items()]
        return np.concatenate([np.empty(0, np.int64), *found])

    def _show(self, kind: str, scope: str, word: str) -> None:
        if known := self.collections.get((kind, *self._owner(scope, word))):
            known.shown = True

    def _owner(self, scope: str, word: str) -> tuple[str, str]:
        instance, dot, rest = word.upper().partition(".")
        return (
            (instance, rest) if dot and instance in self._offsets else (scope.upper(), word.upper())
        )

    def _offset(self, scope: str) -> int:
        if scope.upper() not in self._offsets:
            raise damaged(f"the instance '{scope}' is used but not defined")
        return self._offsets[scope.upper()]

    def _keys(self, labels: Floats, scope: str) -> Ints:
        return whole(labels, "a list of labels") + self._offset(scope)
