"""Numbers as programs print them, and whether a piece of text is only a part of one."""

import math
import re

# Fortran writes D or Q for E, and no letter at all before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{3}))?")
_EXPONENT = r"[eEdDqQ][-+]?"
_MARKS = "'\u2019_\u00a0\u2009\u202f"  # between thousands
_GROUPED = rf"[-+]?\d{{1,3}}(?:[,{_MARKS}]\d{{3}})+(?:\.\d*)?"
_WITH_COMMAS = re.compile(
    rf"{_GROUPED}|[-+]?(?:\d+|\d{{1,3}}(?:\.\d{{3}})+),\d+(?:{_EXPONENT}\d+)?"
)
_OF_A_NUMBER = rf"(?:[\d.,]|(?<=\d){_EXPONENT}(?=\d))*"


def number_in(word: str, may_be_grouped: bool) -> float:
    """The value of a number with a decimal point, or NaN."""
    if may_be_grouped and re.fullmatch(_GROUPED, word):
        word = re.sub(f"[,{_MARKS}]", "", word)
    found = _NUMBER.fullmatch(word)
    return float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan


def is_cut(before: str, word: str, after: str, pattern: str) -> bool:
    """Whether the text on either side goes on with the number, as D+03 does with 1.5.

    The pattern shows which of the neighbours its author expects.
    """
    return (
        _begins_earlier(before, word, pattern)
        or _goes_on(word, after, pattern)
        or _is_cut_at_a_comma(before, word, after, pattern)
    )


def _begins_earlier(before: str, word: str, pattern: str) -> bool:
    is_whole = re.fullmatch(r"[-+]?\d+", word) is not None
    if is_whole and re.search(rf"[\d.]{_EXPONENT}$", before):
        return True
    if re.search(r"\.\d+$", before) and re.fullmatch(r"[-+]\d{3}", word):
        return True
    if re.search(r"\.\d+\+$", before) and re.fullmatch(r"\d{3}", word):
        return True
    if word[0] in "+-":
        return False
    if re.search(r"(?<!-)-$", before):
        return not (re.search(r"\w-$", before) and "-(" in pattern)
    if re.search(rf"\d[{_MARKS}]$", before):
        return re.match(r"\d{3}(?!\d)", word) is not None and not re.search(r"_\(", pattern)
    if before.endswith("."):  # unless it ends a word, or a row of dots
        return "." not in word and not re.search(r"(\.|[^\W\d])\.$", before)
    if before[-1:].isdigit():
        label = re.search(r"[^\W\d]\d+$", before)
        return not ((label and f"{label[0]}(" in pattern) or _is_after_a_field(before, word))
    return False


def _goes_on(word: str, after: str, pattern: str) -> bool:
    has_exponent = not re.fullmatch(r"[-+]?[\d.]+", word)
    if after[:1].isdigit() or re.match(r"\.\d", after):
        return not _is_before_a_field(word, after, pattern)
    return not has_exponent and bool(
        re.match(rf"\.?{_EXPONENT}\d|[-+]\d{{3}}(?![\d.])|[{_MARKS}]\d{{3}}(?!\d)", after)
    )


def _layout(word: str) -> tuple[str, str] | None:
    """Patterns for a field in this number's format: before its point, and from there on."""
    if not (parts := re.fullmatch(rf"[-+]?\d*\.(\d+)(?:{_EXPONENT}(\d+))?", word)):
        return None
    decimals = rf"\.\d{{{len(parts[1])}}}"
    if parts[2] is None:
        return r"\d*", decimals
    return r"\d?", rf"{decimals}{_EXPONENT}\d{{{len(parts[2])}}}"


def _is_after_a_field(before: str, word: str) -> bool:
    """Whether the digits in front end another number of the same format, whose field touches."""
    if (layout := _layout(word)) is None:
        return False
    whole, rest = layout
    return bool(re.match(rf"{whole}\.", word) and re.search(rf"{rest}$", before))


def _is_before_a_field(word: str, after: str, pattern: str) -> bool:
    """Whether the digits behind begin another number, whose field touches."""
    if (layout := _layout(word)) is None:
        return False
    whole, rest = layout
    is_by_columns = re.search(r"\(\.\{\d+\}\)", pattern) is not None
    if re.match(rf"(?:{whole}{rest})+(?![\d.])", after):
        return True
    return (
        is_by_columns and re.match(r"\d\.\d" if whole == r"\d?" else r"\d+\.\d", after) is not None
    )


def _is_cut_at_a_comma(before: str, word: str, after: str, pattern: str) -> bool:
    """Whether a comma beside the number may be a decimal or a thousands mark."""
    head = re.search(rf"{_OF_A_NUMBER}$", before) if word[0] not in "+-" else None
    tail = re.match(_OF_A_NUMBER, word[-1] + after)
    start = head.start() if head else len(before)
    whole = (before[start:] + word[:-1] + (tail[0] if tail else "")).strip(",.")
    if "," not in whole.replace(word, "", 1) or not _WITH_COMMAS.fullmatch(whole):
        return False
    expects_commas = "," in re.sub(r"\{\d*,\d*\}", "", pattern)
    is_one_value = re.search(r"[=:]\s*[-+]?$", before[:start]) is not None
    return is_one_value or not expects_commas
