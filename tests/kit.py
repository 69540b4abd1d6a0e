"""Small cases, and ways to run them as a user does."""

import json
import multiprocessing
import signal
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import stats
from typer.testing import CliRunner

import heatrb
from heatrb.cli.app import app

VARIABLES = """
[parameters]
mu = [0, 10]

[random]
z1 = { law = "uniform", low = 0.5, high = 2 }
z2 = { law = "normal", mean = 0, std = 1 }
"""

METHOD = """
[method]
rtol = 1e-2
replicates = 8
trial_size = 8
mesh_error = false
"""

HEAT = f"""{METHOD}
[mesh]
rectangle = [[0, 0], [2, 2]]
cells = [8, 8]
{VARIABLES}
[[material]]
conductivity = "13 + mu*sin(2*pi*x/z1) + 0.5*z2"
source = "exp(-(x-1)**2 - (y-1)**2)"

[[boundary]]
temperature = 0

[outputs]
T1 = {{ cell = [0.53, 0.52] }}
"""

FORMS = """
import skfem
from scipy import stats
from skfem.helpers import dot, grad
import heatrb

integral = skfem.LinearForm(lambda v, w: 1.0 * v)
diffusion = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
model = heatrb.FormModel(
    skfem.MeshLine().refined(3).with_boundaries({"left": lambda x: x[0] == 0}),
    skfem.ElementLineP1(),
    [heatrb.Term(diffusion, lambda w: w.k + w.mu), integral],
    parameters={"mu": (1, 3)},
    random={"k": stats.uniform(1, 1)},
    fixed={"left": 0},
    outputs={"mean": integral},
    identity="rod",
)
"""


def exponential(law=None, **options):
    return heatrb.FunctionModel(
        lambda mu, z: np.exp(mu * z), {"mu": (0, 1)}, {"z": law or stats.uniform()}, **options
    )


def python_case(code, table="", variables=VARIABLES, folder="."):
    """Write code.py, and a case that names its `model`."""
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "code.py").write_text(code)
    case = Path(folder, "case.toml")
    case.write_text(f'{METHOD}\n[model]\npython = "code.py:model"\n{table}\n{variables}')
    return case


def model_of(text):
    Path("case.toml").write_text(text)
    return heatrb.load_case("case.toml").model


def solved(text):
    """The outputs of a case at the centre of its ranges and laws, by name."""
    model = model_of(text)
    values = model.evaluate(model.parameters.centre(), model.random.median()[None])
    return dict(zip(model.outputs, values[0].tolist(), strict=True))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def cli(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code in np.atleast_1d(status), result.output
    return result


def answer(line):
    return json.loads(cli(f"{line} --json").stdout)


def offline(line):
    return answer(line)["solves"]["offline"]


def means(line):
    return [estimate["mean"] for estimate in answer(line)["estimates"]]


def built_means(case, out="out", mu=3, options=""):
    """As `heatrb run` gives them, without the time that its report takes."""
    cli(f"build {case} --out {out} {options}")
    return means(f"estimate {out} --at mu={mu}")


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def chunks(folder):
    return sorted(Path(folder).glob("snapshots/*/*.npy"))


def as_in_a_terminal():
    """A child of a background job would inherit a Ctrl-C that is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def forked(function, *arguments):
    """A child that inherits this process's compiled kernels, which a new one would load again."""
    child = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    child.start()
    return child


def status_of(child):
    child.join(120)
    child.kill()
    return child.exitcode


def warned(line):
    """All warnings of a command, as one text."""
    return " ".join(answer(line)["warnings"])


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
