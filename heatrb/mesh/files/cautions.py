"""What solver decks say of a plane mesh that the mesh alone cannot hold."""

from collections.abc import Mapping

AXISYMMETRIC = (
    "The elements are axisymmetric, but heatrb solves a plane problem, so the answer is wrong "
    "unless the case allows for the radius. Multiply every conductivity, source, flux and h by "
    '"2*pi*x".'
)


def about_thickness(thickness: Mapping[str, float]) -> list[str]:
    """A caution if these regions, by name, are not all equally thick."""
    if len(set(thickness.values())) < 2:
        return []
    listed = ", ".join(f"{name}: {value:g}" for name, value in list(thickness.items())[:10])
    return [
        f"The sections differ in thickness ({listed}), but heatrb takes all as 1, so the answer is "
        "wrong unless the case allows for it. In each region, multiply the conductivity and the "
        "source by its thickness, and likewise flux and h on its edges."
    ]
