"""Warnings about what a solver's deck says of a plane mesh, and the mesh alone cannot hold."""

from collections.abc import Mapping

AXISYMMETRIC = (
    "The elements are axisymmetric, but the case states a plane problem, whose answer is wrong for "
    "them. Set axisymmetric = true under [mesh]."
)
UNEVEN = "The sections differ in thickness"
VARYING = "The thickness of"
ABOUT_THICKNESS = UNEVEN, VARYING
UNIT = "The file gives its unit of length as"
_LENGTHS = {1: "m", 1e-2: "cm", 1e-3: "mm", 1e-6: "µm", 0.0254: "inches", 0.3048: "feet"}


def about_unit(metres: float) -> str:
    """The note for a file whose unit of length is so many metres."""
    size = float(f"{metres:.6g}")
    advice = f" heatrb converts no units: for metres, set scale = {size:g} under [mesh]."
    return f"{UNIT} {_LENGTHS.get(size, f'{size:g} m')}.{'' if size == 1 else advice}"


def about_thickness(thickness: Mapping[str, float]) -> list[str]:
    """A caution if these regions, by name, are not all equally thick."""
    if len(set(thickness.values())) < 2:
        return []
    listed = ", ".join(f"{name}: {value:g}" for name, value in list(thickness.items())[:10])
    name, value = next(iter(thickness.items()))
    return [
        f"{UNEVEN} ({listed}), but the case takes all as 1, so the answer is wrong. Give each "
        f'region its own in a [[material]], as in region = "{name}", thickness = {value:g}.'
    ]
