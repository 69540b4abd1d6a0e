"""Folders that released versions wrote. They stay as they are, and must always open."""

import csv
import shutil
from pathlib import Path

import pytest

import heatrb
from heatrb.case.loading import load_copy
from heatrb.project.folder import Folder


@pytest.fixture
def first(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "copy")


def test_format_1_gives_the_answers_that_it_gave(first):
    basis = heatrb.load(first)
    temperature, flow = basis.sweep([{"h": 1.3}])
    assert temperature.mean == pytest.approx(0.22897502298780062, rel=1e-9)
    assert 1 <= temperature.half_width / 0.000107374 < 1.2  # its interval was a little narrow
    assert flow.mean == pytest.approx(0.25001677567737507, rel=1e-9)
    assert (basis.size, basis.solves["offline"]) == (1, 0)
    assert 0.9 < basis.sobol({"h": 1.3}, output="Q").total["g"].value < 1.1


def test_format_1_snapshots_are_read(first):
    store = Folder(first).store
    assert [store.get(key).shape[1] for key in store.listed()] == [2, 2, 2]


def test_building_the_same_case_into_format_1_repeats_no_solve(first):
    case = load_copy(first / "case")
    assert heatrb.build(case, store=first).solves["offline"] == 0
    assert heatrb.load(first).estimate({"h": 1.3}, output="T").total is not None
    (first / "basis.npz").unlink()
    assert len(list(Folder(first).store.listed())) == 3 + 48  # the latter for the mesh's error
    rebuilt = heatrb.build(case, store=first)
    # The folder keeps only three of its chunks.
    assert 0 < rebuilt.offline_cost - rebuilt.solves["offline"] <= 3 * 512
    assert rebuilt.estimate({"h": 1.3}, output="T").mean == pytest.approx(
        heatrb.build(case).estimate({"h": 1.3}, output="T").mean, rel=1e-9
    )


@pytest.mark.parametrize("kind", ["galerkin", "regression", "in-time", "command"])
@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
def test_format_2_gives_the_answers_that_it_gave(tmp_path, kind, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "format-2" / kind, tmp_path / "copy")
    basis = heatrb.load(folder)
    with (folder / "estimates.csv").open(encoding="utf-8-sig") as file:
        for found, row in zip(basis.sweep([{"h": 1.3}]), csv.DictReader(file), strict=True):
            for key in ("mean", "surrogate_error"):
                assert getattr(found, key) == pytest.approx(float(row[key]), rel=1e-6)
            assert found.half_width == pytest.approx(float(row["high"]) - found.mean, rel=0.2)
    assert (basis.surrogate["kind"], sum(basis.solves.values())) == (
        {"in-time": "galerkin", "command": "regression"}.get(kind, kind),
        0,
    )
    assert kind != "galerkin" or basis.maps({"h": 1.3}).mean.mean() == pytest.approx(0.22, abs=0.02)
    settings = basis.settings.model_dump() | {"mesh_error": False}
    monkeypatch.setattr("heatrb.project.stored_build.__version__", "0.1.0")  # which made the folder
    reused = heatrb.build(load_copy(folder / "case"), store=folder, **settings)
    assert (reused.solves["offline"], reused.surrogate["evaluations"]) == (0, 0)
    (folder / "basis.npz").unlink()
    again = heatrb.build(load_copy(folder / "case"), store=folder, **settings)
    assert again.solves["offline"] == (4 if kind == "in-time" else 0)  # moments, and no run
