"""The unit in a column's heading. Units are compared, never converted."""

import re
import unicodedata

_BRACKETED = re.compile(r"\s*(\(([^()]|\([^()]*\))*\)|\[[^\[\]]*\])$")
_FACTOR = re.compile(r"(/)|([^\W\d_]+|[%\u2030])(-?[0-9]+)?|([0-9.]+)")
_SPELLINGS = {
    r"(?:\u00b0|deg\.?|degrees?) ?(?=[CFK])": "",
    r"\u00b0|degrees?": "deg",
    r"\u03bc": "u",
    r"\u2212": "-",
    r"\^|\*\*|[{}]": "",
    r"^1(?=/|$)": "",
    r"(?i:\bcelsius\b)": "C",
    r"(?i:\bkelvins?\b)": "K",
    r"(?i:\bwatts?\b)": "W",
    r"\bsec\b": "s",
}
_PLAIN_UNIT = re.compile(
    r"(?:[pnumcdhkMG]?(?:m|s|g|K|W|J|N|Pa|V|A|l|L|Hz|bar|\u03a9|ohm)|[CF%1h]|min|hr|d|deg|rad|rpm"
    r"|in|ft|lb|BTU|Btu|cal|psi|CFM|cfm|seconds?|minutes?|hours?|\d)+"
)


def cell_unit(cell: str, expected: str) -> str | None:
    """The unit in a cell below a heading, or None if it holds something else."""
    if bracketed := re.fullmatch(r"\[(.*)\]|\((.*)\)", cell):
        return (bracketed[1] or bracketed[2] or "").strip()
    if cell in ("", "-", "\u2013") or (expected and is_same_unit(cell, expected)):
        return cell
    # Names of fault values are spelt with the letters of units, too.
    is_missing = cell.lower() in ("n/a", "na", "nan", "null") or cell.startswith("#")
    symbols = "".join(_factors(cell)) if len(cell) < 25 and not is_missing else ""
    has_letters = not re.match(r"[-+.,\d]", cell.removeprefix("1/"))
    return cell if has_letters and _PLAIN_UNIT.fullmatch(symbols) else None


def split_heading(heading: str) -> tuple[str, str]:
    """The name, and what stands in brackets after it."""
    found = _BRACKETED.search(heading[:200])
    return (heading[: found.start()], found[1][1:-1].strip()) if found else (heading, "")


def is_same_unit(one: str, other: str) -> bool:
    """Test whether two texts spell one unit, as W/m²K, W/(m^2 K) and W m-2 K-1 do."""
    first, second = _factors(one), _factors(other)
    if first[0][:1] != second[0][:1] and first[0][:1] in ("m", "M", "p", "P"):
        return False  # milli is not mega, nor pico peta
    return [part.lower() for part in first] == [part.lower() for part in second]


def _factors(unit: str) -> tuple[str, str]:
    """The numerator and the denominator of a unit, in one spelling."""
    plain = unicodedata.normalize("NFKC", unit.replace("\u00ba", "\u00b0")).strip()
    for pattern, spelling in _SPELLINGS.items():
        plain = re.sub(pattern, spelling, plain)
    sides, is_below = ["", ""], False
    for bar, symbol, power, number in _FACTOR.findall(plain):
        is_below |= bool(bar)
        size = power.lstrip("-")
        sides[is_below != power.startswith("-")] += symbol + ("" if size == "1" else size) + number
    return sides[0], sides[1]
