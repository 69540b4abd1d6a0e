import math

import numpy as np
import pytest
from scipy import stats

import heatrb
from benchmarks.problems import CASES, case_from_text
from heatrb.case.laws import read_input

HEAT = (CASES / "heat.toml").read_text("utf-8").replace("[32, 32]", "[4, 4]")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[method]", "[methods]", "methods: unknown key. Did you mean 'method'"),
        ("rtol =", "rtoll =", "method.rtoll: unknown key. Did you mean 'rtol'"),
        ("conductivity", "conductivty", r"material\[1\].conductivty: .*'conductivity'"),
        ("std = 1", "sigma = 1", "random.z2.sigma: unknown key.*mean, std"),
        ("std = 1", "std = -1", "random.z2.std: should be greater than or equal to 0"),
        ("std = 1", "std = nan", "random.z2.std: .*finite"),
        ("std = 1", 'std = "1"', "without quotes"),
        ('"normal"', '"normall"', "Did you mean 'normal'"),
        ("low = 0.5", "low = 3", "random.z1: the range .* is empty"),
        ("[0, 10]", "[10, 0]", "'mu': the range .* is empty"),
        ("[0, 10]", '{ range = [0, 10], scale = "log" }', "above zero"),
        ("[[0, 0], [2, 2]]", "[[1e17, 0], [1.0000000000000002e17, 2]]", "mesh.cells: .*round-off"),
        ("[0, 10]", "5", r"parameters.mu: expected \[low, high\]"),
        ("mu = [", "z1 = [", "both a parameter and a random input"),
        ("mu = [", "x = [0, 1]\nmu = [", "parameters.x: .*coordinate"),
        ("0.5*z2", "0.5*z3", r"material\[1\].conductivity: unknown name 'z3'"),
        ("[0.53, 0.52]", "[3, 1]", "outputs.T1: the point .* is outside the mesh"),
        ("[0.53, 0.52]", "[1, 1, 1]", "2 coordinates, not 3"),
        ("cell = [0.53, 0.52]", 'heat_flow = "lfet"', "outputs.T1: .*Did you mean 'left'"),
        ("cell = [0.53, 0.52]", 'average = { where = "x > 5" }', "selects no cell"),
        ("cell = [0.53, 0.52]", 'average = { where = "x > mu" }', "unknown name 'mu'"),
        ("cell = [0.53, 0.52]", "average = 1.5", "is not a place"),
        ("[[material]]", "[material]", "double brackets"),
        ("[[material]]", '[[material]]\nregion.where = "x < 1"', "16 cells have no conductivity"),
        ("conductivity = [", "conductivity = -1 #", "not positive definite"),
        ("conductivity = [", "conductivity = [[1, 2], [2, 1]] #", "not positive definite"),
        ("conductivity = [", "conductivity = [[2, 1], [0, 2]] #", "must be symmetric"),
        ("conductivity = [", "conductivity = [1, 1, 1] #", "a diagonal of 2"),
        ("conductivity = [", "conductivity = true #", "expected a number"),
        ('source = "', 'source = "" #', r"material\[1\].source: "),
        ('source = "', "source = false #", "source: expected a number"),
        ("temperature = 0", "temperature = [0]", "temperature: expected a number"),
        ("temperature = 0", "convection = { h = inf, ambient = 1 }", "h: expected a finite"),
        ("temperature = 0", "flux = 1", "no fixed temperature and no convection"),
        ("temperature = 0", "convection = { h = 0, ambient = 1 }", "no fixed temperature"),
        ("temperature = 0", "convection = { h = -1, ambient = 1 }", "h is negative"),
        ("temperature = 0", 'temperature = "log(x)"', "not finite at the position"),
        ("temperature = 0", "temperature = 0\nflux = 1", "exactly one of"),
        ("[4, 4]", "[4, 0]", r"mesh.cells\[2\]"),
        ("[4, 4]", "[100000, 100000]", "the limit is"),
        ("[4, 4]", "[4, 4]\nrefine = 99999", "the limit is"),
        ("[4, 4]", "[" * 5000 + "]" * 5000, "nests deeper"),
        ("[mesh]", "a." * 9000 + "a = 1\n[mesh]", "nests deeper"),
        ("[mesh]", "#" * 5_000_001, "over the limit"),
        ("low = 0.5", "low = 0,5", "not valid TOML.*line 12"),
        ("[method]", '[[correlation]]\nbetween = ["z1", "z2"]\nvalue = 1\n[method]', "strictly"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_input_names_the_file_the_key_and_the_cause(old, new, message):
    assert old in HEAT
    with pytest.raises(heatrb.InputError, match=rf"case\.toml: .*{message}"):
        case_from_text(HEAT.replace(old, new))


@pytest.mark.parametrize(
    "saved",
    [
        HEAT.encode("utf-8-sig"),
        HEAT.encode("utf-16"),
        HEAT.encode("utf-16-be"),
        HEAT.replace("\n", "\r\n").encode(),
        HEAT.replace("corners", "corners, in °").encode("cp1252"),
        HEAT.replace('"uniform"', '"Uniform"').replace("**", "^").encode(),
    ],
    ids=range(6),
)
def test_a_file_as_people_save_it_is_the_same_model(saved, tmp_path):
    (tmp_path / "saved.toml").write_bytes(saved)
    assert (
        heatrb.load_case(tmp_path / "saved.toml").model.identity
        == case_from_text(HEAT).model.identity
    )


def test_a_code_page_outside_a_comment_is_refused(tmp_path):
    (tmp_path / "saved.toml").write_bytes(HEAT.replace('title = "', 'title = "è').encode("cp1252"))
    with pytest.raises(heatrb.InputError, match=r"title: .*UTF-8"):
        heatrb.load_case(tmp_path / "saved.toml")


@pytest.mark.parametrize("path", [r'"new\fin.msh"', r'"new\\fin.msh"', r"'new\fin.msh'"])
def test_backslashes_in_a_path_and_groups_by_number(path, tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new/fin.msh").write_bytes((CASES.parent / "meshes/fin.msh").read_bytes())
    text = (CASES / "fin.toml").read_text().replace('"../meshes/fin.msh"', path)
    (tmp_path / "fin.toml").write_text(text.replace('"post"', "1").replace('"air"', '"7"'))
    expected = heatrb.load_case(CASES / "fin.toml").model.identity
    assert heatrb.load_case(tmp_path / "fin.toml").model.identity == expected


@pytest.mark.parametrize(
    ("entry", "mean", "std"),
    [
        ({"law": "uniform", "low": 1, "high": 4}, 2.5, 3 / 12**0.5),
        ({"law": "normal", "mean": 2, "std": 3}, 2, 3),
        (
            {"law": "Truncated normal", "mean": 1, "std": 2, "low": 1},
            1 + (8 / math.pi) ** 0.5,
            2 * (1 - 2 / math.pi) ** 0.5,
        ),
        ({"law": "LogNormal", "mean": 5, "std": 2}, 5, 2),
        (
            {"law": "lognormal", "log_mean": 0, "log_std": 0.5},
            math.exp(1 / 8),
            (math.exp(0.5) - math.exp(0.25)) ** 0.5,
        ),
        ({"law": "triangular", "low": 1, "mode": 1, "high": 4}, 2, 0.5**0.5),
        ({"law": "beta", "alpha": 2, "beta": 3, "low": 1, "high": 6}, 3, 1),
        ({"law": "gamma", "shape": 4, "scale": 3}, 12, 6),
        ({"law": "weibull", "shape": 2, "scale": 2}, math.pi**0.5, (4 - math.pi) ** 0.5),
    ],
)
def test_each_law_has_its_textbook_moments(entry, mean, std):
    values = heatrb.RandomInputs({"z": read_input(entry, "z")}).from_cube(
        (np.arange(200_000)[:, None] + 0.5) / 200_000
    )
    assert (values.mean(), values.std()) == pytest.approx((mean, std), rel=1e-3)


def test_a_lognormal_law_takes_one_pair_of_arguments():
    with pytest.raises(heatrb.InputError, match="or log_mean and log_std"):
        read_input({"law": "lognormal", "mean": 1, "log_std": 1}, "z")


def test_correlations_that_contradict_each_other():
    pairs = {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}
    with pytest.raises(heatrb.InputError, match="contradict"):
        heatrb.RandomInputs(dict.fromkeys("abc", stats.norm()), pairs)
