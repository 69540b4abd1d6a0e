"""One small case of every kind of model. Each has the parameter p, the inputs k and q, and the
output y, which is about 1 + p q / k."""

import sys
from pathlib import Path

from enclosure_problems import blocks

VARIABLES = """
[parameters]
p = [1, 2]
[random]
k = { law = "lognormal", mean = 1, std = 0.1 }
q = { law = "normal", mean = 1, std = 0.1 }
"""
METHOD = "[method]\nrtol = 1e-2\nreplicates = 8\ntrial_size = 8\n"
TIME = "[time]\nend = 2\ninitial = 1\nsteps = 6"
GO_ON, EXCEEDS = 'on_failure = "continue"', 'on_failure = "exceeds"'

FUNCTION = """
def model(p, k, q):
    return {"y": 1 + p * q / k + FAILURE}
"""
FORM = """
import numpy as np, skfem, heatrb
from scipy import stats
from skfem.helpers import dot, grad

integral = skfem.LinearForm(lambda v, w: 1.0 * v)
diffusion = skfem.BilinearForm(lambda u, v, w: FACTOR * dot(grad(u), grad(v)))
model = heatrb.FormModel(
    skfem.MeshTri().refined(2).with_boundaries({"left": lambda x: x[0] == 0}),
    skfem.ElementTriP1(),
    [heatrb.Term(diffusion, "k"), heatrb.Term(integral, lambda w: 3 * w.p * w.q + FAILURE)],
    parameters={"p": (1, 2)},
    random={"k": stats.lognorm(0.1), "q": stats.norm(1, 0.1), MORE},
    fixed={"left": 1},
    TIME
    outputs={"y": integral},
    identity="plate",
)
"""
PROGRAM = "import sys\np, k, q = map(float, sys.argv[1:])\nprint('y', 1 + p * q / k)\n"


def heat(mesh="", conductivity="k", more="", source="3*p*q"):
    return f"""{METHOD}{VARIABLES}
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [4, 4]
{mesh}
[[material]]
conductivity = "{conductivity}"
source = "{source}"
capacity = 0.5
[[boundary]]
on = "left"
temperature = 1
[outputs]
y = {{ average = "all" }}
{more}
"""


def system(more="", heater="1"):
    """The heat goes into a stream, and a little through a skin and a node. It reads a sensor."""
    text = heat(more=more, source=f"3*p*q*{heater} + 0.01*(mean - 2.5)").replace(
        "temperature = 1", 'convection = { h = 2000, to = "water" }'
    )
    return f"""{text}
[sensors]
mean = {{ average = "all" }}
[[stream]]
name = "water"
path = [[0, 0], [0, 1]]
inlet = "tank"
capacity_rate = 500
[[node]]
name = "tank"
temperature = 1
[[node]]
name = "air"
[[link]]
between = ["air", "tank"]
conductance = 1e-3
[[shell]]
on = "right"
thickness = 0.01
conductivity = 10
capacity = 0.5
[[boundary]]
on = "right"
convection = {{ h = 1, to = "air" }}
"""


def enclosure(more=""):
    """A little of the heat crosses a gap by radiation, to a block that nothing else holds."""
    return f"""{METHOD}{VARIABLES}
[mesh]
file = "gap.msh"
scale = 1
[[material]]
conductivity = "k"
capacity = 0.5
[[material]]
region = "hot"
source = "3*p*q"
[[boundary]]
on = "hot_out"
temperature = 1
[[enclosure]]
unit = "C"
ambient = 2
surfaces = [{{ on = "hot_in", emissivity = "0.01*q" }}, {{ on = "cold_in", emissivity = 0.5 }}]
[outputs]
y = {{ average = "hot" }}
{more}
"""


# A rod of nodes: y is 1 + p q / k.
NETWORK = f"""{METHOD}{VARIABLES}
[[node]]
name = "end"
power = "p*q"
capacity = 0.1
[[node]]
name = "base"
temperature = 1
[[link]]
between = ["end", "base"]
conductance = "k"
[outputs]
y = {{ value = "end" }}
"""
_SWITCH = '[switches]\nwarm = { sensor = "mean", on_above = 1.5, off_below = 1.2 }'
_PERIODIC = '[time]\nend = 2\ninitial = "periodic"\nsteps = 6'
_DERIVED = 'y = { value = "1 + rise" }\nrise = { value = "mean - tank" }'


def plug_in(code, table="", variables=VARIABLES):
    return f'{METHOD}[model]\npython = "code.py:model"\n{table}\n{variables}', code


def function(failure="0"):
    return FUNCTION.replace("FAILURE", failure)


def form(failure="0", factor="1", more="", is_in_time=False):
    time = 'storage=skfem.BilinearForm(lambda u, v, w: u * v / 2), time={"end": 2, "initial": 1},'
    return (
        FORM.replace("TIME", time * is_in_time)
        .replace("FAILURE", failure)
        .replace("FACTOR", factor)
        .replace("MORE", more)
    )


_FIELD = '"g": heatrb.RandomField("squared_exponential", 1.0, 2)'
_COMMAND = f"""{METHOD}{VARIABLES}
[model.command]
run = [{sys.executable!r}, "-S", "code.py", "{{{{ p }}}}", "{{{{ k }}}}", "{{{{ q }}}}"]
files = ["code.py"]
read = {{ y = {{ pattern = 'y (\\S+)' }} }}
"""
# The text of the case, and of its code. Those that fail do so for q < 0.8, one time in 44.
KINDS = {
    "steady": (heat(), ""),
    "quadratic": (heat("order = 2"), ""),
    "moving": (heat('map = ["x*(0.9 + 0.1*q)", "y"]'), ""),
    "nonlinear": (heat(conductivity="k*(0.98 + 0.01*T)"), ""),
    "in time": (heat(more=TIME), ""),
    "nonlinear in time": (heat(conductivity="k*(0.98 + 0.01*T)", more=TIME), ""),
    "linear in T": (heat(source="3*p*q + 0.02*(T - 2)"), ""),
    "melting in time": (heat(more=TIME).replace("0.5", '"0.5 + (abs(T - 1.5) < 0.05)"'), ""),
    "with a rare regime": (heat(source="3*p*q + (q > 1.4)"), ""),
    "running away": (
        heat(source="3*p*q + 0*sqrt(1.4 - q)").replace("[method]", f"[method]\n{EXCEEDS}"),
        "",
    ),
    "system": (system().replace('y = { average = "all" }', _DERIVED), ""),
    "nonlinear system": (system().replace('"k"', '"k*(0.98 + 0.01*mean)"'), ""),
    "switching in time": (system(f"{TIME}\n{_SWITCH}", "(0.9 + 0.1*warm)"), ""),
    "periodic in time": (system(_PERIODIC, "(1 + 0.01*sin(pi*t))"), ""),
    "enclosure": (enclosure(), ""),
    "enclosure in time": (enclosure(TIME), ""),
    "network": (NETWORK, ""),
    "network in time": (NETWORK + TIME, ""),
    "form": plug_in(form(), variables=""),
    "form with a field": plug_in(form(factor="np.exp(0.05 * w.g)", more=_FIELD), variables=""),
    "form in time": plug_in(form(is_in_time=True), variables=""),
    "failing form": plug_in(form("0 * (w.q - 0.8) ** 0.5"), GO_ON, variables=""),
    "function": plug_in(function(), 'identity = "1"'),
    "failing function": plug_in(function("0 * (q - 0.8) ** 0.5"), f'identity = "1"\n{GO_ON}'),
    "program": (_COMMAND, PROGRAM),
}
HEAT_KINDS = [kind for kind, (case, _) in KINDS.items() if "[mesh]" in case]
NETWORKS = ["network", "network in time"]
FORM_KINDS = [kind for kind in KINDS if "form" in kind]


def write(kind):
    """Write case.toml into the current folder, with its code and some readings."""
    case, code = KINDS[kind]
    Path("case.toml").write_text(f'{case}\n[design]\nsubject_to = ["quantile(y, 0.9) <= 2"]')
    Path("code.py").write_text(code)
    if "gap.msh" in case:
        blocks(4, 4, hot=lambda u, v: (u, v), cold=lambda u, v: (u, -0.2 - v / 4))
        Path("part.msh").rename("gap.msh")
    Path("data.csv").write_text("p,y\n1,2.05\n2,3.1\n")
