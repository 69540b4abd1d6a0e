"""Parsing of a case file's TOML into its checked tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from heatrb.case.schema import CaseFile
from heatrb.case.terms import case_schema
from heatrb.common.errors import InputError
from heatrb.common.files import read_text
from heatrb.common.schema import checked

MAX_BYTES = 5_000_000
MAX_NESTING = 20

# A path in double quotes, where TOML would read a Windows backslash as an escape.
_PATH = re.compile(r'(\b(?:file|facets|python)\s*=\s*")([^"\n]*)(")')
_UNICODE_ESCAPE = r"u[0-9a-fA-F]{4}"
_TOO_DEEP = f"it nests deeper than the limit of {MAX_NESTING} levels. Flatten it."


def read_document(path: Path) -> tuple[str, CaseFile]:
    text = read_text(path, MAX_BYTES)
    data = _parsed(text)
    _check_content(data, "", 0)
    return text, checked(case_schema(), data)


def with_forward_slashes(text: str) -> str:
    return _PATH.sub(_forward_slashes, text)


def _forward_slashes(match: re.Match[str]) -> str:
    return match[1] + re.sub(rf"\\+(?!{_UNICODE_ESCAPE})", "/", match[2]) + match[3]


def _parsed(text: str) -> dict[str, Any]:
    """The TOML as a dict, or an InputError with the wrong line and a remedy."""
    # tomllib takes quadratic time on a long dotted key.
    if re.search(rf"(?m)^[\[ \t]*(?:[\w\"'-]+[ \t]*\.[ \t]*){{{MAX_NESTING}}}", text):
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(with_forward_slashes(text))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f" in {line[:80]!r}" if line else ""
        raise InputError(f"this is not valid TOML: {error}{shown}. {_remedy(line)}") from None


def _remedy(line: str) -> str:
    if "\ufffd" in line:
        return "Save the file as UTF-8."
    if re.search("[\u2018\u2019\u201c\u201d\u00a0\u2212\u2013]", line):
        return "Retype its quotes, dashes and spaces as plain ones."
    return "Text and expressions go in quotes; decimals take a point, with a digit on each side."


def _check_content(value: Any, key: str, depth: int) -> None:
    """Refuse deep nesting, text in an unknown encoding, and integers past 64 bits."""
    if depth > MAX_NESTING:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict):
        for name, inner in value.items():
            for part in (name, inner):
                _check_content(part, f"{key}.{name}".lstrip("."), depth + 1)
    elif isinstance(value, list):
        for inner in value:
            _check_content(inner, key, depth + 1)
    elif isinstance(value, str) and "\ufffd" in value:
        raise InputError(f"{key}: {value!r:.60} is in an unknown encoding. Save the file as UTF-8.")
    elif isinstance(value, int) and abs(value) >= 2**64:
        raise InputError(f"{key}: this integer is too large. Write it with an exponent, as 1e20.")
