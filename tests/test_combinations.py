"""Every kind of model against every command, and the solves that each reports against the truth.

A new feature or a new kind of model joins the tables here. A pair is refused only where the
mathematics leaves nothing to compute.
"""

import json
import sys
import weakref
from pathlib import Path

import kinds
import numpy as np
import pytest
from kinds import FORM_KINDS, HEAT_KINDS, KINDS, NETWORKS
from kit import answer, cli

from heatrb.model.command.processes import Programs
from heatrb.model.function import FunctionModel
from heatrb.reduction import evolving_model
from heatrb.reduction.moments import MomentBasis
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.evolving import periodic
from heatrb.solvers.evolving.running import Run
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.general import GeneralSystem

SMALL = "--max-solves 96"
COMMANDS = {
    "solve": "solve case.toml --at p=1.5,k=1,q=1",
    "solve to a file": "solve case.toml --at p=1.5,k=1,q=1 --vtu one.vtu",
    "export": "export case.toml --input p --at k=1,q=1 --linearise --to model.npz",
    "check": "check case.toml",
    "build": f"build case.toml {SMALL}",
    "galerkin": "run case.toml --at p=1.5 --surrogate galerkin --means-only",
    "regression": f"run case.toml --at p=1.5 --surrogate regression {SMALL} --means-only",
    "fields": "run case.toml --at p=1.5 --surrogate none --fields --means-only",
    "converge": "run case.toml --at p=1.5 --converge --max-solves 200 --means-only",
    "run": "run case.toml --at p=1.5 --max-solves 224 --samples 256",
    "risk": f"risk case.toml --at p=1.5 --above 3 {SMALL}",
    "optimize": f"optimize case.toml --maximize p --subject-to mean(y)<=2.5 {SMALL}",
    "calibrate": f"calibrate case.toml --data data.csv --noise 0.05 {SMALL}",
    "refine": "refine case.toml --levels 2 --max-solves 96",
    "adaptive": "refine case.toml --adaptive --levels 2 --at p=1.5 --rtol 3e-3 --max-solves 400",
}
WITH_A_MESH = [*HEAT_KINDS, *FORM_KINDS]
# The kinds that a command serves, and what it says to the others.
NEEDS = {
    "solve to a file": (WITH_A_MESH, "shows no field"),
    "export": (
        ["in time", "nonlinear in time", "melting in time", "network in time", "enclosure in time"],
        "case.toml: ",
    ),
    "galerkin": ([*WITH_A_MESH, *NETWORKS], "needs the equations"),
    "fields": (WITH_A_MESH, "only a heat or form model"),
    "refine": (WITH_A_MESH, "no mesh to refine"),
    "adaptive": (HEAT_KINDS, "needs a heat case"),
}
QUICK = {"steady", "function"}
PAIRS = [
    pytest.param(kind, command, marks=() if kind in QUICK else pytest.mark.slow)
    for kind in KINDS
    for command in COMMANDS
]


@pytest.fixture
def true_solves(monkeypatch):
    """The solves that reach the solvers, the user's function or the outside program."""
    calls, depth, reduced = [], [], weakref.WeakSet()

    def reduced_system(*arguments):  # it takes the same stepper as a full one
        reduced.add(system := EvolvingSystem(*arguments))
        return system

    def is_reduced(run):
        return run.system in reduced

    def period(*arguments, after=periodic._Iteration.after):  # one more run of one sample
        calls.append(not is_reduced(sys._getframe(1).f_locals["run"]))
        return after(*arguments)

    monkeypatch.setattr(evolving_model, "EvolvingSystem", reduced_system)

    def spy(owner, method, count, may_nest=False):
        original = getattr(owner, method)

        def counted(self, *arguments, **options):
            if may_nest or not depth:  # a form's solver calls the batched one
                calls.append(count(self, *arguments))
            depth.append(1)
            try:
                return original(self, *arguments, **options)
            finally:
                depth.pop()

        monkeypatch.setattr(owner, method, counted)

    for method in ("outputs", "solutions", "unknowns", "unknowns_and_adjoints"):
        spy(BatchedSystem, method, lambda _, inputs, *__: len(inputs))
    for method in ("solutions", "by_cholesky"):
        spy(GeneralSystem, method, lambda _, coefficients: len(coefficients))
    spy(Run, "start", lambda run, _, *given: 0 if given or is_reduced(run) else run.count)
    monkeypatch.setattr(periodic._Iteration, "after", period)
    spy(
        Run,
        "settle",
        lambda run, guess: 0 if is_reduced(run) else len(guess) if np.ndim(guess) else not depth,
        may_nest=True,
    )
    spy(MomentBasis, "_solved", lambda _, points: len(points))  # a factorisation each
    spy(EvolvingSystem, "linearised", lambda *_: 1)
    spy(FunctionModel, "_call", lambda _, mu, z: len(z))
    spy(Programs, "run", lambda *_: 1)
    return calls


@pytest.mark.parametrize(("kind", "command"), PAIRS)
def test_a_command_serves_a_kind_of_model_and_counts_its_solves(kind, command, true_solves):
    kinds.write(kind)
    line, (served, refusal) = COMMANDS[command], NEEDS.get(command, (KINDS, ""))
    if kind not in served:
        assert refusal in cli(line, status=2).stderr
        return
    # One worker, as the spy is not thread-safe.
    has_workers = not line.startswith(("solve", "check", "export"))
    found = _document(f"{line} --workers 1" if has_workers else line)
    assert found["all_solves"] == sum(true_solves) > 0
    _check_answer(kind, command, found)
    if command == "build":
        true_solves.clear()
        again = _document("estimate case-results --at p=1.5")
        assert again["all_solves"] == sum(true_solves) <= 2  # to see what a plug-in gives
        assert _document(line)["solves"]["offline"] == 0


def _document(line):
    """A budget this small may miss the tolerance, which has the status 3."""
    result = cli(f"{line} --json", status=(0, 3))
    return json.loads(result.stdout)


def _check_answer(kind, command, found):
    """y is within a few percent of 1 + p q / k, whatever the kind."""
    near = lambda value: pytest.approx(value, rel=0.04)  # noqa: E731
    if command == "export":
        with np.load("model.npz") as own:
            steady = own["D"] - own["C"] @ np.linalg.solve(own["A"], own["B"])
        assert steady[0] @ [1.5, 1] == near(2.5)
    elif "outputs" in found:
        assert found["outputs"]["y"] == near(2.5)
    if "estimates" in found:
        assert found["estimates"][0]["mean"] == near(2.5)
        assert (found["estimates"][0]["total"] is not None) == (
            kind in [*WITH_A_MESH, "network in time"]
        )
    if command == "check":
        assert found["passed"] or "failing" in kind
    elif command == "galerkin":
        assert found["surrogate"]["kind"] == "galerkin"
    elif command == "run":
        assert Path("case-results/maps.vtu").exists() == (kind in WITH_A_MESH)
        (limit,), page = found["limits"], Path("case-results/explore.html").read_text("utf-8")
        assert limit["met"] is False
        assert ('id="picture"' in page) == (kind in WITH_A_MESH)
        assert Path("case-results/history.csv").exists() == ("in time" in kind)
    elif command == "risk":
        assert 0.003 < found["risks"][0]["value"] < 0.08
    elif command == "optimize":
        # So few runs leave a regression unsure of where they fail, and the design backs off.
        assert (1 if kind == "failing function" else 1.4) <= found["parameters"]["p"] < 1.65
    elif command == "calibrate":
        inputs = found["inputs"]
        assert inputs["q"]["mean"] / inputs["k"]["mean"] == pytest.approx(1.05, abs=0.06)
        assert answer(f"solve {found['case']} --at p=2")["outputs"]["y"] == near(3.1)
    elif command in ("refine", "adaptive"):
        assert found["studies"][0]["extrapolated"] == near(2.5)
