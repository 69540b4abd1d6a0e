from collections.abc import Callable
from pathlib import Path

import pytest

from heatrb.mesh.files import read_mesh
from heatrb.mesh.mesh import Mesh


@pytest.fixture
def read(tmp_path: Path) -> Callable[..., Mesh]:
    """Reads a mesh from a file with the given content."""

    def from_content(content: str | bytes, *, merge: bool = False) -> Mesh:
        path = tmp_path / "PART.MSH"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mesh(path, merge=merge)

    return from_content
