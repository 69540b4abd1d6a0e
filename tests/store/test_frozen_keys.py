"""The names under which the bundled cases store their solves.

`frozen_keys.json` holds those of version 0.2.0. A change that moves one orphans every solve that
users have stored for such a case, so mend the change and leave the file as it is.
"""

import json
import shutil
from pathlib import Path

import pytest

import heatrb
from heatrb.case.examples import example_path
from heatrb.model.sampling import Sample
from heatrb.project.notices import problem_of
from heatrb.snapshots.store import chunk_key, family_of

FROZEN = json.loads((Path(__file__).parent / "frozen_keys.json").read_text())

NONLINEAR = ("fire_test", "sandia")  # version 0.2.0 had only a regression for these
# Its basis now comes from moments, which need other solves. A stored basis is still reused.
BY_MOMENTS = "power_cycle"

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


def released(name):
    """A bundled case as it was released. One that has changed since is kept here."""
    kept = Path(__file__).parent / "cases" / f"{name}.toml"
    return heatrb.load_case(kept if kept.exists() else example_path(name))


def hashes(name):
    model = released(name).model
    z = Sample(model.random, "sobol", 32, (0, "reference", 0)).first(512)
    return {
        "identity": model.identity,
        "problem": problem_of(model),
        "chunk": chunk_key(family_of(model), model.parameters.centre(), z),
    }


def stored_by_a_small_build(name):
    case = released(name)
    heatrb.build(
        case,
        store=name,
        max_solves=8,
        greedy="pooled",
        rtol=0.1,
        max_reference=1024,
        mesh_error=False,
        surrogate="regression" if name in NONLINEAR else case.settings.surrogate,
    )
    chunks = Path(name).glob("snapshots/*/*.npy")
    return sorted(f"{path.parent.name}/{path.stem}" for path in chunks)


@pytest.mark.parametrize("name", FROZEN["hashes"])
def test_a_bundled_case_keeps_its_identity_and_its_chunk_keys(name):
    assert hashes(name) == FROZEN["hashes"][name]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FROZEN["stored"] if name != BY_MOMENTS])
def test_a_surrogate_stores_its_solves_under_the_same_keys(name):
    if name == "calculix" and not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    found, frozen = set(stored_by_a_small_build(name)), set(FROZEN["stored"][name])
    assert {key.partition("/")[0] for key in found} == {key.partition("/")[0] for key in frozen}
    # Round-off may break a tie in the greedy, but the validation half depends on the seed alone.
    assert 2 * len(found & frozen) >= len(frozen)
