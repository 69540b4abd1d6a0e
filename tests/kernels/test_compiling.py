"""The cache of compiled kernels."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FILES = {
    "constants": "FACTOR = 2\n",
    "helpers": """
from heatrb.kernels.compiling import inlined
from project import constants

@inlined
def scaled(x):
    return constants.FACTOR * x + 0
""",
    "main": """
from heatrb.kernels.compiling import kernel
from project.helpers import scaled
import neighbour

@kernel
def outer(x):
    return scaled(x)
""",
    "unrelated": "",
}


def value_and_cache_hits():
    code = "from project.main import outer; print(outer(10), sum(outer.stats.cache_hits.values()))"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment)
    return tuple(map(int, output.split()))


@pytest.mark.slow
def test_an_edit_to_any_imported_file_compiles_a_kernel_again():
    Path("project").mkdir()
    for name, text in FILES.items():
        Path(f"project/{name}.py").write_text(text)
    Path("neighbour.py").write_text(
        "from os import \\\n    path\n"
    )  # a library installed beside it
    assert value_and_cache_hits() == (20, 0)
    Path("project/unrelated.py").write_text("x = 1\n")
    Path("neighbour.py").write_text("x = 1\n")
    assert value_and_cache_hits() == (20, 1)
    Path("project/helpers.py").write_text(FILES["helpers"].replace("+ 0", "+ 1"))
    assert value_and_cache_hits() == (21, 0)
    Path("project/constants.py").write_text("FACTOR = 3\n")
    assert value_and_cache_hits() == (31, 0)
