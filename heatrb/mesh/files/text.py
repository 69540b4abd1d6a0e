"""Decoding mesh files in any common encoding, and parsing the numbers in them."""

import codecs
import re
import warnings
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import damaged

_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")


def load(path: Path) -> bytes:
    """The file's bytes, less any byte-order mark. UTF-16 and UTF-32 text comes back as UTF-8."""
    try:
        if path.is_char_device():  # /dev/zero would never end
            raise ValueError("it is a device")
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file ({cause}). Check the path.") from None
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 encoding that the first bytes suggest, if any."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        start = data[:16].decode(encoding, errors="replace")
        plain = max(start, default="") <= "\xff" and "".join(start.split()).isprintable()
        if start.startswith("\ufeff") or (start and plain):
            return encoding
    return None


def decode(data: bytes) -> str:
    """Text with plain line ends. Bytes that are not UTF-8 are kept, as they may be in a name."""
    text = data.decode(errors="surrogateescape")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def unpadded(name: bytes) -> str:
    """A name from a field of fixed width, which ends at a zero byte or with spaces."""
    return decode(name.partition(b"\0")[0]).strip()


def printable(text: str) -> str:
    """Text that is safe to show, whatever bytes of a file it quotes."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def parse_xml(data: bytes) -> Element:
    """Parse XML as UTF-8, whatever it declares. That can affect only comments and names."""
    text = re.sub(rb"\A\s*<\?xml[^>]*>", b"", data.rstrip(b"\x1a"))
    try:
        return fromstring(text.decode(errors="replace").encode())
    except (ParseError, LookupError, ValueError) as error:
        raise damaged(f"it is not well-formed XML ({error})") from None


def floats(text: str | bytes, where: str) -> Floats:
    """The numbers in a text, with white space between them."""
    if not text.strip():
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # before 2.3, NumPy only warns at a bad word
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            pass
        try:
            plain = text if isinstance(text, str) else decode(text)
            return np.fromstring(_FORTRAN_EXPONENT.sub("e", plain), sep=" ")
        except (ValueError, DeprecationWarning):
            raise InputError(
                f"{where} holds {_first_word(text)!r} in place of a number. Correct it, or export "
                "the mesh again."
            ) from None


def _first_word(text: str | bytes) -> str:
    for word in (text if isinstance(text, str) else decode(text)).split():
        try:
            float(_FORTRAN_EXPONENT.sub("e", word))
        except ValueError:
            return word[:40]
    return "text"


def as_integers(values: Floats | Ints, where: str) -> Ints:
    """The values as int64. A fraction or a huge value means that the file is damaged."""
    if not np.all((np.abs(values) < 2**53) & (values == np.floor(values))):
        raise damaged(f"{where} holds a fraction or a huge value in place of a whole number")
    return values.astype(np.int64)
