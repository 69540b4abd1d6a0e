"""Radiation between surfaces. "VM" is the Ansys manual, and C-11 and C-14 are in Howell's catalogue."""

import shutil
from pathlib import Path

import enclosure_problems as problems
import numpy as np
import pytest
from enclosure_problems import CEILING, CUBE, FLOOR, PLATE, WALL, lines, of_shells, squares
from kit import answer, cli, model_of, solved, warned
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import heatrb
from benchmarks import calculix_cavity
from heatrb import InputError
from heatrb.heat import cavity
from heatrb.mesh.views.rays import tally_of

SIGMA = 5.670374419e-8
IDLE = 'random.idle = { law = "uniform", low = 0, high = 1 }'  # a build needs an input
INSIDE = [f"{name} front" for name in CUBE]


def factors(text):
    Path("case.toml").write_text(text)
    return np.array(answer("mesh case.toml")["view_factors"][0])


@pytest.mark.parametrize(("other", "exact"), [(CEILING, 0.1998249), (WALL, 0.2000438)])
def test_howells_unit_squares(other, exact):
    squares(floor=FLOOR, other=other)
    found = factors(of_shells("floor front", "other front"))
    assert found == pytest.approx(np.array([[0, exact], [exact, 0]]), rel=1e-3, abs=1e-12)


def test_shapiros_obstruction():
    squares(floor=FLOOR, ceiling=CEILING, plate=PLATE)
    found = factors(of_shells("floor front", "ceiling front", "plate back", "plate front"))
    exact = [0.11562061, 0.08420429, 0.19861318]
    assert found[[0, 0, 1], [1, 2, 3]] == pytest.approx(exact, rel=1e-3)
    shared = found * np.array([1, 1, 0.25, 0.25])[:, None]
    assert shared == pytest.approx(shared.T, abs=1e-13)


def test_vm227_coaxial_cylinders():
    lines(inner=([1, 0], [1, 10]), outer=([3, 10], [3, 0]))
    found = factors(of_shells("inner front", "outer front", mesh="axisymmetric = true"))
    assert found[1] == pytest.approx([0.288242, 0.502584], rel=1e-3)


def test_crossed_strings_around_an_obstacle():
    lines(low=([1, 0], [0, 0]), high=([0, 1], [1, 1]), half=([0, 0.5], [0.5, 0.5]))
    crossed, around = 2 * 2**0.5, 1 + 2 * 0.5**0.5
    found = factors(of_shells("low front", "high front"))
    assert found[0, 1] == pytest.approx((crossed - around) / 2, rel=1e-3)


def test_the_triangular_cavity():
    found = solved(problems.triangular_cavity())
    assert list(found.values())[:4] == pytest.approx([645.07, 601.24, 306.875, -11000], rel=1e-4)
    assert abs(found["net"]) < 1e-7


def test_vm147_a_frustum():
    assert list(solved(problems.frustum()).values()) == pytest.approx([910.96, 860.66], rel=3e-4)


def test_vm230_two_spheres():
    exact = [10154.8, 908.095, 919.190]
    assert list(solved(problems.spheres()).values()) == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_the_total_of_two_coarse_spheres_holds_the_true_ones():
    Path("case.toml").write_text(IDLE + problems.spheres(14, 2) + "[method]\nrtol = 2e-3")
    found = answer("run case.toml --converge --means-only")["estimates"]
    for each, exact in zip(found, [10154.8, 908.095, 919.190], strict=True):
        assert each["low"] - 2e-6 * exact <= exact <= each["high"] + 2e-6 * exact
        assert each["tolerance_met"]


@pytest.mark.slow
def test_the_error_of_the_patches_counts_as_the_meshs_and_falls():
    """Walls that conduct nothing have no other error.

    The truth is from the exact factors between 1,200 rings, extrapolated. It is for the true sigma,
    and VM147's 5.6696e-8 gives 910.958.
    """
    Path("case.toml").write_text(IDLE + problems.frustum(6))
    widths = []
    for options in ("", "--converge --rtol 2e-5 --out fine"):
        base = answer(f"run case.toml --means-only {options}")["estimates"][0]
        assert base["total"]["low"] <= 910.9315 <= base["total"]["high"]
        widths.append(base["errors"]["mesh"])
    assert 0 < widths[1] < widths[0] / 2


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.slow
def test_two_grey_blocks_agree_with_calculix():
    mesh, case = calculix_cavity.grey_blocks(Path())
    own = solved(case)
    assert calculix_cavity.mean_temperatures(Path(), mesh) == pytest.approx(
        list(own.values()), abs=0.003 * (1000 - 300)
    )


def shields(count, emissivity):
    """Square tubes around each other, of which the innermost is heated and the outermost held."""
    walls = {}
    for k in range(count + 2):
        corners = (1 + 0.01 * k) * np.array([[1, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]])
        walls |= {f"w{k}_{side}": corners[side : side + 2] for side in range(4)}
    lines(4, **walls)
    tubes = [[f"w{k}_{side}" for side in range(4)] for k in range(count + 2)]
    sides = [', side = "front"', *[""] * count, ', side = "back"']
    pairs = zip(tubes, sides, strict=True)
    surfaces = ", ".join(
        f'{{ on = {on}, emissivity = "{emissivity}"{side} }}' for on, side in pairs
    )
    return f"""
        mesh = {{ file = "part.msh", scale = 1 }}
        shell = [{{ thickness = 0.001, conductivity = 1, capacity = 1e6 }}]
        boundary = [{{ on = {tubes[0]}, side = "back", power = 500 }},
                    {{ on = {tubes[-1]}, temperature = 4 }}]
        enclosure = [{{ unit = "K", surfaces = [{surfaces}] }}]
        outputs = {{ core = {{ average = {tubes[0]} }}, out = {{ heat_flow = {tubes[0]} }} }}
    """


@pytest.mark.parametrize("emissivity", [0.03, 1])
def test_a_stack_of_shields_in_vacuum(emissivity):
    """Only radiation holds them, so an iteration without acceleration would crawl."""
    areas = 8 * (1 + 0.01 * np.arange(8))
    resistance = (1 / (emissivity * areas[:-1]) + (1 / emissivity - 1) / areas[1:]).sum()
    found = solved(shields(6, emissivity))
    assert found["core"] == pytest.approx((500 * resistance / SIGMA) ** 0.25, rel=3e-3)
    assert abs(found["out"]) < 1e-7 * 500


def test_an_emissivity_that_follows_the_temperature():
    def surplus(hot):
        return SIGMA * (hot**4 - 4**4) / (1 / (0.2 + hot / 1e3) / 8 + (1 / 0.204 - 1) / 8.08) - 500

    found = solved(shields(0, "0.2 + T/1000"))
    assert found["core"] == pytest.approx(brentq(surplus, 100, 800), rel=1e-3)


def test_a_tube_cools_in_time():
    def rate(_, hot):
        return (500 - SIGMA * (hot**4 - 4**4) / (2 / 8 + 1 / 8.08)) / 8000

    exact = solve_ivp(rate, (0, 100), [700.0], rtol=1e-9).y[0, -1]
    found = solved(shields(0, 0.5) + "time = { end = 100, initial = 700, steps = 40 }")
    assert found["core"] == pytest.approx(exact, rel=1e-3)


def test_an_unlisted_part_reflects_like_one_of_emissivity_zero():
    lines(low=([1, 0], [0, 0]), high=([0, 1], [1, 1]), half=([0, 0.5], [0.5, 0.5]))
    text = of_shells("low front", "high front").replace("300 + 100*x", "300 + 600*y")
    text = text.replace('average = "all"', 'average = "low"')
    listed = text.replace("surfaces = [", 'surfaces = [{ on = "half", emissivity = 0 }, ')
    assert solved(text)["mean"] == pytest.approx(solved(listed)["mean"], rel=1e-3)
    Path("case.toml").write_text(text)
    assert "faces that it does not list take 30.9" in warned("solve case.toml")


def test_a_closed_cube_conserves_heat_for_any_threads():
    squares(**CUBE)
    text = of_shells(*INSIDE, more="", emissivity='"0.3 + 0.5*y"')
    found = model_of(text).discretisation.assembly.cavities["enclosure[1]"]
    shared = found.factors.toarray() * found.areas[:, None]
    assert np.abs(shared - shared.T).max() < 1e-16
    assert shared.sum(axis=1) == pytest.approx(found.areas, rel=1e-13)
    one, three = (tally_of(found.patches, 2048, 0, threads) for threads in (1, 3))
    assert all(map(np.array_equal, one, three))
    flows = answer("solve case.toml --balance")["balance"]["flows"]
    assert abs(sum(k["heat"] for k in flows if "enclosure" in k["from"] + k["to"])) < 1e-8


def test_two_enclosures_in_one_case_are_as_one_that_lists_both():
    text = shields(1, 0.5)
    inner, middle, outer = ([f"w{k}_{side}" for side in range(4)] for k in range(3))
    gaps = ", ".join(
        f'{{ unit = "K", surfaces = [{{ on = {a}, emissivity = 0.5, side = "front" }}, '
        f'{{ on = {b}, emissivity = 0.5, side = "back" }}] }}'
        for a, b in ((inner, middle), (middle, outer))
    )
    lines_ = [f"enclosure = [{gaps}]" if "enclosure" in k else k for k in text.splitlines()]
    assert solved("\n".join(lines_))["core"] == pytest.approx(solved(text)["core"], rel=3e-4)


@pytest.mark.slow
def test_galerkin_serves_uncertain_emissivities():
    text = problems.triangular_cavity()
    for name, value in (("a", 0.4), ("b", 0.6), ("c", 0.8)):
        law = f'{{ law = "uniform", low = {value - 0.15}, high = {value + 0.15} }}'
        text = f"random.{name} = {law}\n" + text.replace(f"= {value} }}", f'= "{name}" }}')
    Path("case.toml").write_text(text.partition("gained")[0])
    case = heatrb.load_case("case.toml")
    heatrb.build(case, store="out", surrogate="galerkin", rtol=1e-4, mesh_error=False)
    basis = heatrb.load("out")
    assert basis.offline_cost <= 48
    cube = np.polynomial.legendre.leggauss(6)
    z = np.array(np.meshgrid(*[0.15 * cube[0]] * 3)).reshape(3, -1).T + np.array([0.8, 0.6, 0.4])
    weights = np.einsum("i,j,k->ijk", *[cube[1] / 2] * 3).ravel()
    found = basis.estimate({}, output="three")
    assert found.low <= weights @ case.model.evaluate({}, z)[:, 0] <= found.high
    assert found.tolerance_met


@pytest.mark.slow
def test_the_rays_of_finer_meshes_are_stored(monkeypatch):
    Path("case.toml").write_text(IDLE + problems.frustum(6))
    cli("build case.toml")
    traced = []
    monkeypatch.setattr(cavity, "tally_of", lambda *given: traced.append(1) or tally_of(*given))
    Path("case.toml").write_text(IDLE + problems.frustum(6).replace("6000", "5000"))
    cli("build case.toml")
    assert len(traced) == 1  # as the case is read, for its checks


@pytest.mark.parametrize(
    ("surfaces", "more", "message"),
    [
        (INSIDE[:5], "", r"no ambient, but 20% of its radiation escapes.*leaves \(.*direction"),
        (["floor back", *INSIDE[1:]], "", r"surfaces\[1\]: its face at \(.*, 0\) looks away"),
        (["floor back", *INSIDE[1:]], "ambient = 3", r"surfaces\[1\]: its face at .* looks away"),
        (["floor", *INSIDE[1:]], "", "escapes.*A shell radiates from both faces"),
        ([*INSIDE, "west"], "", r"surfaces\[7\]: its face at \(0, .*surfaces\[3\].*each face once"),
        (
            INSIDE,
            '[[boundary]]\non = "west"\nradiation = { emissivity = 1, ambient = 3, unit = "K" }',
            r"surfaces\[3\]: its face at .* also radiates under boundary\[2\].radiation",
        ),
        (
            INSIDE,
            '[[boundary]]\nside = "back"\nradiation = { emissivity = 1, ambient = 3, unit = "C" }',
            r'boundary\[2\].radiation.unit: this is "C", but enclosure\[1\] has "K"',
        ),
        (INSIDE, "ambient = -1", r"enclosure\[1\].ambient is below absolute zero"),
        (["roof"], "", r"enclosure\[1\].surfaces\[1\].on: the mesh has no boundary 'roof'"),
    ],
)
def test_a_wrong_enclosure_is_refused_with_the_place(surfaces, more, message):
    squares(2, **({k: v for k, v in CUBE.items() if k != "north"} if len(surfaces) == 5 else CUBE))
    with pytest.raises(InputError, match=message):
        model_of(of_shells(*surfaces, more=more))


def test_a_moving_shape_and_a_wrong_emissivity_are_refused():
    squares(2, **CUBE)
    with pytest.raises(
        InputError, match=r"enclosure\[1\]: its view factors are those of one shape"
    ):
        model_of(of_shells(*INSIDE, mesh='map = ["2*x", "y", "z"]'))
    with pytest.raises(InputError, match=r"surfaces\[1\].emissivity is not between 0 and 1"):
        model_of(of_shells(*INSIDE, emissivity=1.2))


def test_the_mesh_command_prints_and_draws_an_enclosure():
    Path("case.toml").write_text(problems.triangular_cavity(4, 1))
    assert "2 three_in  0.3333  0.0000  0.6667" in cli("mesh case.toml --plot a.svg").stdout
    assert "five_in" in Path("a.svg").read_text()
