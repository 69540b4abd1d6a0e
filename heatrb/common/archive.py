"""A JSON header and NumPy arrays in one .npz file, with no pickle and no timestamp."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_HEADER = "header.json"


def pack(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """The bytes of an archive. Equal content gives equal bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays of an archive."""
    with np.load(path, allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files if name != _HEADER}
        return json.loads(archive[_HEADER]), arrays
