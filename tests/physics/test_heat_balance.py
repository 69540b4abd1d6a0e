"""Where the heat goes, and whole systems under workers and the store."""

from pathlib import Path

import kinds
import pytest
from kit import answer, cli

SYSTEMS = ["system", "nonlinear system", "switching in time", "periodic in time", "network in time"]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", [*SYSTEMS, "melting in time"])
def test_each_part_balances_to_round_off(kind, order):
    Path("case.toml").write_text(kinds.KINDS[kind][0].replace("[mesh]", f"[mesh]\norder = {order}"))
    balance = answer("solve case.toml --at p=1.5,k=1,q=1 --balance")["balance"]
    total = sum(balance["made"].values())
    assert total > 1
    for part, made in balance["made"].items():
        passed = sum(
            k["heat"] * ((k["from"] == part) - (k["to"] == part)) for k in balance["flows"]
        )
        assert made - passed == pytest.approx(balance["stored"][part], abs=1e-8 * total)


def test_the_flows_of_a_chain_are_those_of_its_resistances():
    Path("case.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
        material = [{ conductivity = 1, power = 6 }]
        node = [{ name = "air", power = 3 }, { name = "room", temperature = 0 },
                { name = "lid" }]
        link = [{ between = ["air", "room"], conductance = 2 },
                { between = ["air", "lid"], conductance = 2 },
                { between = ["lid", "room"], conductance = 2 }]
        boundary = [{ on = "top", convection = { h = 4, to = "air" } }]
        outputs = { air = { value = "air" } }
    """)
    flows = answer("solve case.toml --balance")["balance"]["flows"]
    assert {(k["from"], k["to"]): k["heat"] for k in flows} == pytest.approx(
        {("material[1]", "air"): 6, ("air", "room"): 6, ("air", "lid"): 3, ("lid", "room"): 3}
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_system_gives_one_answer_for_any_workers(kind):
    kinds.write(kind)
    found = []
    for workers in (1, 2):
        cli(f"build case.toml --surrogate galerkin --out w{workers} --workers {workers}")
        found.append(answer(f"estimate w{workers} --at p=1.5")["estimates"])
    assert found[0] == found[1]


@pytest.mark.slow
def test_the_report_of_a_system_says_where_the_heat_goes():
    kinds.write("system")
    cli("run case.toml --at p=1.5 --no-explore")
    section = Path("case-results/report.html").read_text().partition("Where the heat goes")[2]
    assert all(f">{name}<" in section for name in ("water", "air", "tank"))
