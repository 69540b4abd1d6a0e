import random
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.samples import measures
from mesh.writers import WRITERS, random_sample

from heatrb.mesh.files import read_mesh


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
@given(seed=st.integers(0, 10**6), dimension=st.sampled_from([2, 3]))
def test_every_format_and_spelling_gives_the_same_measures(write, seed, dimension):
    sample = random_sample(seed, dimension)
    with TemporaryDirectory() as folder:
        path, facets = write(sample, Path(folder), random.Random(seed)), Path(folder, "facets.xdmf")
        mesh = read_mesh(path, facets=facets if facets.exists() else None)
    regions, boundaries = measures(mesh)
    found = {name.lstrip("G"): size for name, size in (regions | boundaries).items()}
    assert (len(regions), len(boundaries)) == (2, 2)
    assert found == pytest.approx(sample.measures(), rel=1e-7)
    assert mesh.cautions == ()
