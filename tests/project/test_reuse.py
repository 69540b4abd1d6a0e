"""What keeps the stored solves, and what must not."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from kit import (
    FORMS,
    answer,
    built_means,
    chunks,
    cli,
    edit,
    exponential,
    offline,
    python_case,
)
from scipy import stats

import heatrb

BUILD, RUN = "build heat.toml --out out", "run heat.toml --out out --at mu=3"
FIELD = 'g = { field = "matern32", length = 0.5, terms = 3 }\nz2 = {'


def basis_bytes(folder):
    return Path(folder, "basis.npz").read_bytes()


def test_a_second_run_makes_no_offline_solve(heat):
    first, second = answer(RUN), answer(RUN)
    assert first["solves"]["offline"] > 0
    assert second["solves"]["offline"] == 0
    assert second["estimates"] == first["estimates"]


def test_a_tighter_tolerance_makes_only_the_further_solves(heat):
    loose, further = offline(BUILD), offline(f"{BUILD} --rtol 5e-4")
    alone = offline("build heat.toml --out alone --rtol 5e-4")
    assert further > 0
    assert loose + further == alone
    assert basis_bytes("out") == basis_bytes("alone")


@pytest.mark.parametrize(
    ("old", "new"),
    [("[mesh]", "# a remark\n[mesh]"), ("T1 =", "probe ="), ("13 + mu*", "13.0+mu * ")],
)
def test_an_edit_that_changes_no_value_keeps_the_solves_in_a_moved_folder(heat, old, new):
    cli(BUILD)
    shutil.move("out", "moved")
    edit(heat, old, new)
    assert offline("build heat.toml --out moved") == 0
    assert Path("moved/case/case.toml").read_text() == heat.read_text()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("13 +", "14 +"),
        ("(x-1)**2", "(x-1)**4"),
        ("temperature = 0", "temperature = 1"),
        ("[8, 8]", "[8, 9]"),
        ("[2, 2]]", "[2, 2.1]]"),
        ("cells =", "quadrature = 4\ncells ="),
        ("high = 2", "high = 2.1"),
        ("length = 0.5", "length = 0.6"),
        ("matern32", "matern52"),
        ("[0.53, 0.52]", "[1.03, 0.52]"),
        ("[0, 10]", "[0, 9]"),
    ],
)
def test_a_changed_problem_reads_no_stale_value(heat, old, new):
    edit(heat, "z2 = {", FIELD)
    edit(heat, "0.5*z2", "0.5*z2 + 0.1*g")
    cli(BUILD)
    before = basis_bytes("out")
    edit(heat, old, new)
    assert offline(BUILD) > 0
    cli("build heat.toml --out fresh")
    assert before != basis_bytes("out") == basis_bytes("fresh")


def test_a_law_that_differs_in_a_rare_event_is_another_law():
    def build(chance):
        law = stats.rv_histogram(([0.5, 0.5 - chance, chance], [0, 1, 2, 3]), density=False)
        rounded = type("Rounded", (), {"ppf": lambda self, q: np.floor(law.ppf(q))})()
        model = exponential(rounded, identity="1")
        return heatrb.build(model, store="out", reference_size=2**14, steps=1)

    build(1e-9)
    assert build(3e-4).solves["offline"] > 0


def test_a_model_without_identity_reuses_nothing_and_is_told():
    python_case("def model(mu, z1, z2): return mu * z1")
    first = offline("build case.toml --out out")
    assert offline("build case.toml --out out") == first > 0
    assert "no identity" in cli("build case.toml --out out").stderr
    assert not chunks("out")


def test_python_code_counts_but_not_its_comments():
    python_case("from beside import k\ndef model(mu, z1, z2): return k * z1", 'identity = "1"')
    Path("beside.py").write_text("k = 2")
    cli("build case.toml --out out")
    edit("code.py", "def ", "# a remark\ndef ")
    assert offline("build case.toml --out out") == 0
    edit("beside.py", "2", "4")
    assert built_means("case.toml", mu=1) == pytest.approx([5], rel=1e-2)


def test_reordered_outputs_do_not_swap_their_values():
    code = "def model(mu, z1, z2): return {'a': z1, 'b': 10 * z1}"
    case = python_case(code, 'identity = "1"\noutputs = ["a", "b"]')
    cli("build case.toml --out out")
    edit(case, '"a", "b"', '"b", "a"')
    assert built_means("case.toml", mu=1) == pytest.approx([12.5, 1.25], rel=1e-2)


def test_edited_forms_are_solved_again_on_every_level():
    edit(python_case(FORMS, variables=""), "[model]", "levels = 2\n[model]")
    (before,) = built_means("case.toml", mu=2)
    edit("code.py", "1.0 * v", "2.0 * v")
    assert built_means("case.toml", mu=2) == pytest.approx([4 * before])


def test_levels_that_share_an_identity_share_no_values():
    class Level(heatrb.Model):
        parameters = heatrb.ParameterSpace({})
        random = heatrb.RandomInputs({"z": stats.uniform()})
        outputs, identity, mesh_width, cost = ("f",), "the same on all", 1.0, 1.0

        def __init__(self, unknowns):
            self.unknowns = unknowns

        def evaluate(self, mu, z):
            return self.unknowns * z

        def refined(self):
            return Level(2 * self.unknowns)

    basis = heatrb.build(Level(1), store="out", levels=2, rtol=1e-2)
    assert basis.estimate().mean == pytest.approx(1, rel=1e-2)


def test_loading_needs_the_same_python_model():
    built = heatrb.build(exponential(identity="1"), store="out")
    loaded = heatrb.load("out", model=exponential(identity="1"))
    assert loaded.estimate({"mu": 0.4}) == built.estimate({"mu": 0.4})
    for other, message in [
        (None, "holds no code"),
        (exponential(identity="2"), "identity"),
        (exponential(stats.uniform(0, 2), identity="1"), "other laws"),
    ]:
        with pytest.raises(heatrb.InputError, match=message):
            heatrb.load("out", model=other)
