"""The bundled systems against plain scikit-fem programs on the same meshes."""

import re
from pathlib import Path

import numpy as np
import plain_systems
import pytest
from kit import answer

import heatrb

# The inputs, and the allowed differences of the outputs.
SYSTEMS = {
    "power_module": (
        {"igbt_voids": 0.3, "diode_voids": 0.1, "paste": 1e-4, "flow": 1.5},
        [0.05, 0.05, 0.01],
    ),
    "sealed_box": (
        {"power": 8, "k_board": 18, "h_inside": 13, "draught": 1.15, "paint": 0.85, "joint": 5e-4},
        [0.02, 0.02, 0.02],
    ),
    "satellite_panel": (
        {"absorptivity": 0.6, "emissivity": 0.825, "k_panel": 59},
        [0.05, 0.05, 0.01],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_agrees_with_its_plain_program(name):
    (inputs, allowed), case = SYSTEMS[name], Path(f"{name}.toml")
    answer(f"new {name}")
    # The plain box has no radiation inside, which other tests hold against other programs.
    case.write_text(re.sub(r"(?s)\[\[enclosure.*?\n\n", "", case.read_text("utf-8")), "utf-8")
    at = ",".join(f"{key}={value}" for key, value in inputs.items())
    found = list(answer(f"solve {case} --at {at}")["outputs"].values())
    assert np.all(np.abs(found - getattr(plain_systems, name)(**inputs)) < allowed)


def test_a_new_copy_of_a_case_has_its_load_table():
    answer("new power_module")
    assert heatrb.load_case("power_module.toml").model.outputs == ("igbt", "diode", "outlet")
