"""A subclass of heatrb.Model, named in a case file."""

from pathlib import Path

import pytest

import heatrb

CODE = """
import dataclasses, sys
import heatrb
from scipy import stats

class Line(heatrb.Model):
    parameters = heatrb.ParameterSpace({"mu": (0, 1)})
    random = heatrb.RandomInputs({"z": stats.norm()})
    outputs = ("f",)
    identity = "1"

    def evaluate(self, mu, z):
        return mu["mu"] * z

model = Line()
"""


def write_case(code):
    Path("line.py").write_text(code)
    Path("line.toml").write_text('[model]\npython = "line.py:model"')
    return "line.toml"


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ('outputs = ("f",)', "", 2, "needs outputs"),
        ('("f",)', '"flux"', 2, "needs outputs"),
        ("heatrb.ParameterSpace", "dict", 2, "needs parameters"),
        ("def evaluate", "def evalute", 2, "needs an evaluate method"),
        ('return mu["mu"] * z', "sys.exit(0)", 1, "called exit(0)"),
    ],
)
def test_a_fault_has_a_message_and_a_status(cli, old, new, status, message):
    result = cli("solve", write_case(CODE.replace(old, new)))
    assert result.exit_code == status
    assert message in result.stderr


@pytest.mark.usefixtures("cli")
def test_the_identity_of_a_frozen_dataclass_follows_its_code():
    frozen = CODE.replace("class Line", "@dataclasses.dataclass(frozen=True)\nclass Line")
    one, other = (
        heatrb.load_case(write_case(code)).model for code in (frozen, frozen.replace("*", "+"))
    )
    assert one.identity != other.identity
