"""A built folder: whose its files are, and that it stands alone."""

import io
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import skfem
from kit import built_means, cli, contents, edit, means, python_case

import heatrb


@pytest.mark.parametrize(
    "name", ["basis.npz", "estimates.csv", "heatrb.json", "case/case.toml", "case", "snapshots"]
)
def test_a_file_of_the_users_stops_the_run_and_stays(heat, name):
    path = Path("out", name)
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    Path("out/snapshots" if name == "heatrb.json" else "elsewhere").mkdir()
    assert str(path) in cli("run heat.toml --out out --at mu=3", status=2).stderr
    assert path.read_text() == "mine"
    assert not list(Path("out").glob("snapshots/*"))


@pytest.mark.parametrize("out", ["heat.toml", "heat.toml/inside"])
def test_a_file_is_not_a_folder(heat, out):
    before = contents(".")
    assert "not a folder" in cli(f"build heat.toml --out {out}", status=2).stderr
    assert contents(".") == before


def test_the_cases_own_folder_can_hold_the_results():
    python_case("def model(mu, z1, z2): return mu * z1", 'identity = "1"')
    before = contents(".")
    for line in ("run case.toml --out . --at mu=3", "store . --clear", "build case.toml --out ."):
        cli(line)
    assert before.items() <= contents(".").items()


def test_an_edited_file_is_kept_aside(heat):
    cli("build heat.toml --out out")
    for k in (1, 2):
        Path("out/case/case.toml").write_text(f"my notes {k}")
        assert f"case.changed-{k}.toml" in cli("build heat.toml --out out").stderr
    assert [Path(f"out/case/case.changed-{k}.toml").read_text()[-1] for k in (1, 2)] == ["1", "2"]


def test_a_newer_format_gets_a_message_and_is_left_alone(heat):
    Path("out").mkdir()
    Path("out/heatrb.json").write_text(json.dumps({"format": 99, "heatrb": "9.0", "files": 0}))
    before = contents("out")
    for line in ("estimate out --at mu=3", "build heat.toml --out out", "store out --clear"):
        assert "newer heatrb (9.0)" in cli(line, status=2).stderr
    assert contents("out") == before


def heat_on_a_mesh_file(heat):
    Path("study").mkdir()
    skfem.MeshTri().refined(2).save("study/plate.vtu")
    edit(heat, "rectangle = [[0, 0], [2, 2]]", 'file = "plate.vtu"\nscale = 2')
    edit(heat, "cells = [8, 8]", "refine = 1")
    return heat.rename("study/case.toml")


def two_levels(heat):
    edit(heat_on_a_mesh_file(heat), "rtol =", "levels = 2\nrtol =")


def python_with_neighbours(heat):
    code = "import model as m\ndef model(mu, z1, z2):\n    import late\n    return m.f(mu, z1)"
    python_case(code, 'identity = "1"', folder="study")
    Path("study/parts").mkdir()
    Path("study/parts/laws.py").write_text("def f(mu, z): return mu * z")
    Path("study/model.py").write_text("from parts.laws import f")
    Path("study/late.py").touch()


@pytest.mark.parametrize("make", [heat_on_a_mesh_file, two_levels, python_with_neighbours])
def test_a_copy_estimates_without_the_original_and_is_not_written_to(
    heat, make, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    make(heat)
    before = built_means(f"{tmp_path}/study/case.toml", out=f"{tmp_path}/study/out")
    shutil.copytree("study/out", "copy")
    shutil.rmtree("study")
    stored = contents("copy")
    assert means("estimate copy --at mu=3") == before
    assert contents("copy") == stored
    for name, data in stored.items():
        assert str(tmp_path).encode() not in data, name


def test_a_copy_with_neighbours_opens_in_a_new_process(heat):
    python_with_neighbours(heat)
    cli("build study/case.toml --out out")
    shutil.rmtree("study")
    command = [sys.executable, "-m", "heatrb", "estimate", "out", "--at", "mu=2", "--json"]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    assert json.loads(shown)["estimates"][0]["mean"] == pytest.approx(2.5, rel=1e-2)


def test_a_read_only_folder_answers_and_its_snapshots_are_read(heat, monkeypatch):
    built = heatrb.build(heatrb.load_case(heat), store="out")
    expected = built.distribution({"mu": 3}, samples=4096).std().value
    before = contents("out")
    for path in [*Path("out").rglob("*"), Path("out")]:
        path.chmod(path.stat().st_mode & ~0o222)
    if os.geteuid() == 0:  # whom no permission stops
        monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
    basis = heatrb.load("out")
    assert basis.distribution({"mu": 3}, samples=4096).std().value == expected
    assert basis.solves["offline"] == 0
    basis.distribution({"mu": 3}, samples=8192)
    assert basis.solves["offline"] > 0
    assert contents("out") == before


def test_every_array_is_plain_numbers(heat):
    two_levels(heat)
    cli("build study/case.toml --out out")
    files = contents("out")
    for name in ("basis.npz", "case/mesh.npz"):
        with zipfile.ZipFile(io.BytesIO(files.pop(name))) as archive:
            files |= {f"{name}/{member}": archive.read(member) for member in archive.namelist()}
    assert {Path(name).suffix for name in files} <= {".npy", ".json", ".toml", ".lock"}
    for name in filter(lambda name: name.endswith(".npy"), files):
        assert np.load(io.BytesIO(files[name]), allow_pickle=False).dtype.kind in "fi"
