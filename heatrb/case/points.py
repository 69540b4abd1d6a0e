"""Points as users give them: `mu=7.3` on the command line, or rows of a spreadsheet."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from heatrb.case.tables.columns import read_columns
from heatrb.case.tables.numbers import plain_number
from heatrb.common.errors import InputError


def parse_point(text: str) -> dict[str, float]:
    """The point that a text such as "a=1,b=2e-3" gives."""
    point: dict[str, float] = {}
    for part in filter(str.strip, text.split(",")):
        name, _, value = map(str.strip, part.partition("="))
        if (number := plain_number(value)) is None:
            raise InputError(
                f"{part.strip()!r} is not name=number. Write a point as mu=7.3 or a=1,b=2e-3, "
                "with decimal points."
            )
        if name in point:
            raise InputError(f"'{name}' is given twice. Repeat --at for another point.")
        point[name] = number
    return point


def read_points(
    path: Path, names: Sequence[str], units: Mapping[str, str] | None = None
) -> list[dict[str, float]]:
    if not names:
        raise InputError(f"{path}: the model has no parameters, so it takes no table.")
    rows = read_columns(path, names, units or {}, "parameters", are_data=False).tolist()
    return [dict(zip(names, row, strict=True)) for row in rows]
