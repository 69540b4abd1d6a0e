"""Files from other projects, against measures computed independently."""

import json
import os
from pathlib import Path
from typing import Any

import pytest

from heatrb.common.errors import InputError
from heatrb.mesh.files import read_mesh
from heatrb.mesh.soundness.flaws import find_flaws

CORPUS = os.environ.get("HEATRB_MESH_CORPUS", "")
ENTRIES = json.loads(Path(CORPUS, "manifest.json").read_text()) if CORPUS else []

pytestmark = pytest.mark.skipif(not CORPUS, reason="HEATRB_MESH_CORPUS is not set")


@pytest.mark.parametrize("entry", ENTRIES, ids=[entry["file"] for entry in ENTRIES])
def test_a_file_gives_its_true_measures(entry: dict[str, Any]) -> None:
    path = Path(CORPUS, entry["file"])
    if entry["expect"] == "read or refuse":
        with pytest.raises(InputError, match=r"curved or tilted|an MFEM mesh"):
            read_mesh(path)
        return
    mesh = read_mesh(path)
    sizes = mesh.measures(mesh.cells)
    regions = {name: sizes[cells].sum() for name, cells in mesh.regions.items()}
    boundaries = {name: mesh.measures(facets).sum() for name, facets in mesh.boundaries.items()}
    assert mesh.dimension == entry["dimension"]
    assert sizes.sum() == pytest.approx(entry["measure"], rel=1e-9)
    assert regions == pytest.approx(entry["regions"], rel=1e-9)
    assert boundaries == pytest.approx(entry["boundaries"], rel=1e-9)
    has_doubled_nodes = any("duplicate nodes" in quirk for quirk in entry["quirks"])
    assert bool(find_flaws(mesh)) == has_doubled_nodes
