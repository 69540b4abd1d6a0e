"""Writes the manual's table of what works with what, from the tables of test_combinations.py.

Run `python tests/combinations_page.py` after a change to those tables.
"""

from collections import defaultdict
from pathlib import Path

from kinds import KINDS
from test_combinations import COMMANDS, NEEDS

PAGE = Path(__file__).parents[1] / "docs/reference/combinations.md"
# What a user types, where the test's name for a command is not that.
TYPED = {
    "solve to a file": "solve --vtu",
    "galerkin": "--surrogate galerkin",
    "regression": "--surrogate regression",
    "fields": "--fields",
    "converge": "--converge",
    "adaptive": "refine --adaptive",
}
# What the manual calls a kind of model, where the test's name would not tell a user.
CALLED = {
    "quadratic": "quadratic elements",
    "moving": "moving shape",
    "in time": "linear in time",
    "linear in T": "source linear in T",
    "melting in time": "latent heat",
    "with a rare regime": "rare regime",
    "running away": "runaway",
    "system": "system with nodes, streams and shells",
    "switching in time": "thermostat in time",
    "periodic in time": "periodic state",
    "network": "steady network of nodes",
    "form": "steady",
    "form with a field": "random field",
    "form in time": "in time",
    "failing form": "failed runs",
    "function": "Python function",
    "failing function": "function with failed runs",
    "program": "outside program",
}
TEMPLATE = """\
# What works with what

<!-- Written by tests/combinations_page.py. Edit that file, and run it. -->

The tests run every command on a small case of every kind of model, and this page is made from
their tables. These work with every kind: {everywhere}.

The others depend on the model. A "no" is refused with a message that says why.

{table}

An [export](../how-to/export.md) is of a case in time, and a nonlinear one needs `--linearise`.
A few cases get
[a regression in place of Galerkin](../explanation/surrogates.md#galerkin), and `--converge` has
nothing to refine in a function or an outside program.
"""


def page():
    rows = defaultdict(list)
    for kind, (_, code) in KINDS.items():
        plug_in = "Form model" if "FormModel" in code else "Other plug-in"
        family = plug_in if code else "Heat case"
        marks = tuple("yes" if kind in served else "no" for served, _ in NEEDS.values())
        rows[family, marks].append(CALLED.get(kind, kind))
    lines = [["model", *map(_typed, NEEDS)], ["---"] * (1 + len(NEEDS))]
    lines += [[f"**{family}:** {'; '.join(own)}", *marks] for (family, marks), own in rows.items()]
    return TEMPLATE.format(
        everywhere=", ".join(_typed(command) for command in COMMANDS if command not in NEEDS),
        table="\n".join(f"| {' | '.join(cells)} |" for cells in lines),
    )


def _typed(command):
    return f"`{TYPED.get(command, command)}`"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
