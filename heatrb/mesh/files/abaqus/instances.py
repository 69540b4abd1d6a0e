"""Parts and instances: an instance is its part's cards over again, moved into place."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.mesh.files.abaqus.cards import Card
from heatrb.mesh.files.abaqus.deck import ASSEMBLY, Deck
from heatrb.mesh.files.raw import damaged
from heatrb.mesh.files.text import floats


def build_deck(cards: list[Card]) -> Deck:
    """Read all cards, and place each instance. If there are several, each is also a region."""
    keywords = [card.keyword for card in cards]
    if keywords.count("ASSEMBLY") != keywords.count("ENDASSEMBLY"):
        raise damaged("*ASSEMBLY has no end")
    deck = Deck()
    parts: dict[str, list[Card]] = {}
    instances: dict[str, list[int]] = {}
    remaining = iter(cards)
    for card in remaining:
        if card.keyword == "PART":
            parts[card.options.get("NAME", "").upper()] = list(_body(card, remaining))
        elif card.keyword == "INSTANCE":
            part, name = card.required("PART"), card.required("NAME")
            if part.upper() not in parts:
                raise damaged(f"the part '{part}' is used but not defined")
            start = len(deck.elements)
            _place(deck, card, [*parts[part.upper()], *_body(card, remaining)])
            instances[name] = list(range(start, len(deck.elements)))
        else:
            deck.add(card, ASSEMBLY)

    if len(instances) > 1:
        for name, indices in instances.items():
            region = deck.named_set("ELSET", ASSEMBLY, name)
            region.members[""] += [deck.elements[index].keys for index in indices]
    elif len(parts) > 1 and not instances:
        raise InputError("it has several parts, and no *ASSEMBLY to place them. Write one.")
    elif parts and not instances:
        deck.notes.append("The file has no *ASSEMBLY: its one part was read where it stands.")
        for card in next(iter(parts.values())):
            deck.add(card, ASSEMBLY)
    return deck


def _body(opening: Card, cards: Iterator[Card]) -> Iterator[Card]:
    """The cards up to the *END that matches `opening`."""
    for card in cards:
        if card.keyword == f"END{opening.keyword}":
            return
        yield card
    raise damaged(f"*{opening.keyword} has no end")


def _place(deck: Deck, instance: Card, cards: list[Card]) -> None:
    start = len(deck.points)
    for card in cards:
        deck.add(card, instance.required("NAME"))
    deck.points[start:] = [_moved(points, instance) for points in deck.points[start:]]


def _moved(points: Floats, instance: Card) -> Floats:
    """Place an instance's points: translate them, then rotate by degrees about a given axis."""
    # A blank field is 0, so a line of commas alone is a translation by nothing.
    lines = (line.split(",")[:7] for line in instance.data.split("\n") if line.strip())
    rows = [floats(" ".join(x.strip() or "0" for x in line), "*INSTANCE") for line in lines]
    if not all(np.isfinite(row).all() for row in rows):
        raise damaged("the position of an *INSTANCE is not a finite number")
    if rows:
        points = points + np.pad(rows[0], (0, 3))[:3]
    if len(rows) < 2:
        return points
    if len(rows[1]) != 7 or not 0 < (length := np.linalg.norm(rows[1][3:6] - rows[1][:3])) < np.inf:
        raise damaged("the rotation of an *INSTANCE needs two distinct points and an angle")
    origin, tip, angle = rows[1][:3], rows[1][3:6], rows[1][6]
    rotation = Rotation.from_rotvec((tip - origin) / length * np.fmod(angle, 360), degrees=True)
    return np.asarray(rotation.apply(points - origin) + origin)
