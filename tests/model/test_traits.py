"""Code outside a model's own package knows it by its traits alone."""

import ast
import pickle
from pathlib import Path

import kinds
import pytest

import heatrb
from heatrb.model.traits import traits_of

SOURCE = Path(heatrb.__file__).parent
# Where a user's object is first looked at, or stood in for.
BORDER = {"model/checks.py", "model/traits.py", "case/case_model.py"}


def model_classes():
    trees = [ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py")]
    bases = {
        node.name: {base.id for base in node.bases if isinstance(base, ast.Name)}
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    }
    found = {"Model"}
    while more := {name for name, own in bases.items() if own & found} - found:
        found |= more
    return found - {"Model"}


def test_no_other_code_tests_a_models_class_or_pries_into_it():
    classes, faults = model_classes(), []
    assert {"HeatModel", "FormModel", "Tolerant", "Regression"} <= classes
    for path in SOURCE.rglob("*.py"):
        name = path.relative_to(SOURCE).as_posix()
        if name in BORDER or name.startswith(("heat/", "forms/")):
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args):
                continue
            words = {w for arg in node.args[1:] for w in ast.unparse(arg).replace(".", " ").split()}
            is_of_a_model = ast.unparse(node.args[0]).endswith(("model", "surrogate", "original"))
            if (node.func.id == "isinstance" and words & classes) or (
                node.func.id in ("getattr", "hasattr", "setattr", "vars") and is_of_a_model
            ):
                faults.append(f"{name}:{node.lineno}")
    assert not faults


def test_a_case_leaves_the_users_model_as_it_was_and_still_shows_it():
    kinds.write("form")
    model = heatrb.load_case("case.toml").model
    assert isinstance(model, heatrb.FormModel)
    assert model.solve({"p": 1}, [[1, 1]]).shape == (1, model.basis.N)
    assert len({model.identity, model.original.identity, model.original.refined().identity}) == 3
    assert model.refined().identity not in (model.identity, model.original.refined().identity)
    assert "case.toml" in traits_of(model).source.files
    assert not traits_of(model.refined()).source.files


@pytest.mark.parametrize("kind", kinds.HEAT_KINDS)
def test_going_on_past_failures_keeps_every_ability(kind):
    kinds.write(kind)
    model = heatrb.load_case("case.toml").model
    own, wrapped = traits_of(model), traits_of(heatrb.continue_on_failure(model))
    for ability in ("system", "fields", "history", "levels"):
        assert (getattr(wrapped, ability) is None) == (getattr(own, ability) is None)
    finer = pickle.loads(pickle.dumps(wrapped.rewrap(wrapped.levels.refined())))
    assert traits_of(finer).strict.unknowns > (own.strict or model).unknowns
