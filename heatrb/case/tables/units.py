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
