"""Stored whole solutions, and `heatrb store`."""

from pathlib import Path

import pytest
from kit import answer, built_means, chunks, cli, edit, means, offline, python_case

from heatrb.heat.model import HeatModel

BUILD = "build heat.toml --out out"


def add_output(case, output):
    case.write_text(f"{case.read_text()}{output}\n")


def test_the_disk_cost_comes_before_any_solve(heat):
    edit(heat, "13 +", "1 +")  # the first batches fail
    shown = cli(f"{BUILD} --fields", status=1).stderr
    assert shown.index("0.6 kB of disk a solve") < shown.index("error:")


def test_fields_give_the_same_estimates(heat):
    with_fields = built_means("heat.toml", options="--fields")
    assert with_fields == pytest.approx(built_means("heat.toml", out="plain"), rel=1e-10)


@pytest.mark.parametrize("flag", ["--fields", ""])
def test_a_new_output_needs_no_new_solve(heat, flag):
    cli(f"{BUILD} --fields")
    add_output(heat, "near = { point = [0.6, 0.8] }")
    assert offline(f"{BUILD} {flag}") == 0
    assert means("estimate out --at mu=3") == pytest.approx(
        built_means("heat.toml", out="plain"), rel=2e-2
    )


def test_with_fixed_sizes_no_output_needs_a_new_solve(heat):
    edit(heat, "rtol = 1e-2", "rtol = 1e-5\nsteps = 4\nreference_size = 1024")
    cli(f"{BUILD} --fields")
    add_output(heat, 'hottest = { maximum = "all" }\nflow = { heat_flow = "all" }')
    assert offline(BUILD) == 0


def test_a_harder_output_repeats_no_solve(heat, monkeypatch):
    solved, solve = [], HeatModel.temperatures_at_rows

    def counted(self, rows):
        solved.extend(map(tuple, rows))
        return solve(self, rows)

    monkeypatch.setattr(HeatModel, "temperatures_at_rows", counted)
    cli(f"{BUILD} --fields --rtol 1e-3")
    add_output(heat, 'hottest = { maximum = "all" }')
    assert offline(f"{BUILD} --rtol 1e-3") > 0
    assert len(set(solved)) == len(solved)
    assert offline(f"{BUILD} --rtol 1e-3") == 0


def test_fields_can_be_added_to_a_built_folder(heat):
    cli(BUILD)
    assert offline(f"{BUILD} --fields") > 0
    assert offline(f"{BUILD} --fields") == 0


def test_a_function_has_no_fields():
    python_case("def model(mu, z1, z2): return z1")
    assert "only a heat or form model" in cli("build case.toml --fields", status=2).stderr


@pytest.mark.parametrize("flag", ["", "--fields"])
def test_pruning_removes_other_models_and_damage_alone(heat, flag):
    cli(f"{BUILD} {flag}")
    old = chunks("out")
    edit(heat, "13 +", "14 +")
    cli(f"{BUILD} {flag}")
    broken, *needed = (path for path in chunks("out") if path not in old)
    broken.write_bytes(b"")
    seen = answer("store out")
    assert (seen["finished"], seen["unused_chunks"], seen["damaged_chunks"]) == (True, len(old), 1)
    assert seen["bytes"] == sum(path.stat().st_size for path in chunks("out"))
    assert answer("store out --prune")["removed_chunks"] == len(old) + 1
    assert chunks("out") == needed


def test_pruning_spares_a_refinement_study(heat):
    refine = "refine heat.toml --out out --levels 3 --at mu=3"
    cli(refine)
    cli(BUILD)
    assert len({path.parent for path in chunks("out")}) == 3
    assert answer("store out --prune")["removed_chunks"] == 0


@pytest.mark.parametrize("flag", ["", "--fields"])
def test_clearing_leaves_the_basis_and_the_users_files(heat, flag):
    before = built_means("heat.toml", options=flag)
    mine = [chunks("out")[0].with_name("mine.npy"), Path("out/snapshots", "x" * 32)]
    mine[0].write_text("mine")
    mine[1].mkdir()
    assert answer("store out --clear")["chunks"] == 0
    assert all(path.exists() for path in mine)
    assert means("estimate out --at mu=3") == before
    assert offline(BUILD) == 0


def test_a_store_can_be_seen_and_cleared_without_its_basis(heat):
    cli(BUILD)
    Path("out/basis.npz").unlink()
    assert "basis.npz is missing" in cli("store out").stdout
    assert answer("store out --clear")["removed_chunks"] > 0


def test_another_folder_is_not_a_store():
    assert "not a folder that heatrb" in cli("store . --clear", status=2).stderr
    assert not list(Path().iterdir())
