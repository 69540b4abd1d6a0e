"""The usual slips in stating an enclosure, as its rays show them."""

import numpy as np

from heatrb.common.errors import InputError, warn
from heatrb.heat.cavity import Cavity
from heatrb.mesh.geometry import format_point

_MOST_LEAKED = 1e-5  # of the radiation; round-off loses far less
_BLIND, _OUTWARD = 1e-3, 0.9  # shares of a surface's view
_WORTH_SAYING = 5e-5


def check_cavity(key: str, cavity: Cavity) -> None:
    """Refuse a leak and a face that looks the wrong way, and say what unlisted parts take."""
    surfaces, areas, count = cavity.patches.surface_of_patches, cavity.areas, len(cavity.keys)
    hits = cavity.tally.first_hits
    views = np.zeros((count, hits.shape[1]))
    np.add.at(views, surfaces, hits * (areas / hits.sum(axis=1).clip(1))[:, None])
    shares = views / np.bincount(surfaces, areas)[:, None]
    for number, name in enumerate(cavity.keys):
        others = np.arange(count) != number
        is_blind = shares[number, :count].sum() < _BLIND
        is_seen_behind = shares[others, count + 2 + number].max(initial=0) > _BLIND
        if (is_blind and is_seen_behind) or (
            shares[number, count] > _OUTWARD and not cavity.is_open
        ):
            at = format_point(cavity.faces[number].points[0].mean(axis=0))
            raise InputError(
                f"{name}: its face at {at} looks away from the enclosure. For a shell, set side "
                'to the other of "front" and "back". Otherwise name the facets that look in'
                f"{'' if cavity.is_open else ', or give the enclosure an ambient'}."
            )
    if not cavity.is_open and (leaked := cavity.escaped @ areas / areas.sum()) > _MOST_LEAKED:
        raise InputError(f"{key}: it has no ambient, but {_leak(cavity, leaked)}")
    if (taken := views[:, count + 1 :].sum() / areas.sum()) > _WORTH_SAYING:
        most = (unlisted := shares[:, count + 1 :].sum(axis=1)).argmax()
        warn(
            f"{key}: faces that it does not list take {taken:.2%} of its view, and "
            f"{unlisted[most]:.2%} of that of {cavity.keys[most].removeprefix(f'{key}.')}. They "
            "cast shadows, and reflect all that falls on them. List them if they absorb."
        )


def _leak(cavity: Cavity, share: float) -> str:
    worst, patches = int(cavity.escaped.argmax()), cavity.patches
    start, direction = cavity.tally.escapes[worst].reshape(2, 3)[
        :, : patches.tiles.corners.shape[2]
    ]
    on_both_faces = bool((patches.surfaces >= 0).all(axis=0).any())
    return (
        f"{100 * share:.2g}% of its radiation escapes. One such ray of "
        f"{cavity.keys[patches.surface_of_patches[worst]]} leaves {format_point(start)} in the "
        f"direction {format_point(np.round(direction, 2))}. Close the opening, or add the ambient "
        "that it sees."
        + (
            ' A shell radiates from both faces, unless it has side = "front" or "back".'
            * on_both_faces
        )
    )
