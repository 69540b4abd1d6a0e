"""The docstrings and the typed keywords of the public interface."""

import dataclasses
import doctest
import inspect
import re
import typing

import pytest
from scipy import stats

import heatrb
from heatrb.case.making import CaseTables
from heatrb.control_variates.results import Estimates
from heatrb.control_variates.settings import Settings
from heatrb.model.checks import ModelCheck
from heatrb.model.parameters import Range
from heatrb.project.keywords import MethodKeywords
from heatrb.statistics.distribution import Density, Distribution
from heatrb.statistics.maps import TemperatureMaps
from heatrb.statistics.sensitivity import SobolIndices
from heatrb.studies.paper.results import Diagnostics
from heatrb.studies.refinement import Level, Studies, Study

# Users get these back, though `heatrb` does not export their names.
RESULTS = [
    Density,
    Diagnostics,
    Distribution,
    Estimates,
    Level,
    ModelCheck,
    Range,
    SobolIndices,
    Studies,
    Study,
    TemperatureMaps,
]
MADE_BY_HEATRB_ALONE = (heatrb.Basis, Distribution, Estimates, Studies)
PUBLIC = (
    {name: getattr(heatrb, name) for name in heatrb.__all__}
    | {f"theory.{name}": getattr(heatrb.theory, name) for name in heatrb.theory.__all__}
    | {result.__name__: result for result in RESULTS}
)
NAMED_SETTINGS = {"rtol", "atol", "confidence", "seed", "levels"}
PAPER_SYMBOLS = {"M_1": 10, "M_ref": 100}


def members_of(owner):
    """The public methods and properties that a class has from heatrb's own code."""
    for name, member in inspect.getmembers(owner):
        function = member.fget if isinstance(member, property) else member
        is_ours = inspect.isfunction(function) and function.__module__.startswith("heatrb")
        if is_ours and not name.startswith("_"):
            yield name, member


DOCUMENTED = PUBLIC | {
    f"{prefix}.{name}": member
    for prefix, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for name, member in members_of(owner)
}
WITH_EXAMPLES = [name for name, item in DOCUMENTED.items() if ">>>" in (item.__doc__ or "")]


def entries_of(item):
    """The names that have an entry under Parameters or Attributes."""
    sections = re.split(r"(?m)^(\w+)\n-+$", inspect.getdoc(item))
    return {
        name.lstrip("*")
        for title, body in zip(sections[1::2], sections[2::2], strict=True)
        if title in ("Parameters", "Attributes")
        for line in re.findall(r"(?m)^\S.*", body)
        for name in line.partition(" : ")[0].split(", ")
    }


def parameters_of(item):
    if inspect.isclass(item):
        if issubclass(item, Exception) or item in (heatrb.Model, *MADE_BY_HEATRB_ALONE):
            return set()
    elif not callable(item):
        return set()
    names = [*inspect.signature(item).parameters]
    if item is heatrb.make_case:
        names += CaseTables.__annotations__
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_describes_each_parameter(name):
    item = DOCUMENTED[name]
    assert inspect.getdoc(item)
    if inspect.isclass(item) and not dataclasses.is_dataclass(item):
        assert parameters_of(item) <= entries_of(item)  # it may list attributes too
    else:
        assert parameters_of(item) == entries_of(item)


@pytest.mark.filterwarnings("error::heatrb.HeatrbWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name):
    text = inspect.getdoc(DOCUMENTED[name])
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


def test_the_entry_points_have_examples():
    assert {"build", "load", "load_case", "refine", "diagnose", "Basis"} <= set(WITH_EXAMPLES)


def test_the_typed_keywords_are_the_settings():
    keys = set(typing.get_type_hints(MethodKeywords))
    assert keys == set(Settings.model_fields) - NAMED_SETTINGS | set(PAPER_SYMBOLS)
    assert keys == entries_of(MethodKeywords)
    assert set(Settings.replace_paper_symbols(PAPER_SYMBOLS)) <= set(Settings.model_fields)


@pytest.mark.parametrize("key", typing.get_type_hints(MethodKeywords))
def test_a_typed_keyword_has_the_choices_of_its_setting(key):
    hint = typing.get_type_hints(MethodKeywords)[key]
    (name,) = Settings.replace_paper_symbols({key: None})
    field = Settings.model_fields[name]
    assert (type(None) in typing.get_args(hint)) == (field.default is None)
    if typing.get_origin(field.annotation) is typing.Literal or field.default is not None:
        assert hint == field.annotation


@pytest.mark.parametrize("function", [heatrb.build, heatrb.refine, heatrb.diagnose])
def test_the_common_settings_show_in_the_signature(function, heat):
    parameters = inspect.signature(function).parameters
    for name in NAMED_SETTINGS - ({"levels"} if function is heatrb.diagnose else set()):
        assert parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[name].default is None
        with pytest.raises(heatrb.InputError, match=name):  # so the value is passed on
            function(heatrb.load_case(heat), **{name: -1})
    with pytest.raises(heatrb.InputError, match="Did you mean 'rtol'"):
        function(heatrb.load_case(heat), rtoll=0.1)


@pytest.fixture
def case(heat):
    model = heatrb.FunctionModel(lambda mu, z: 5 + mu * z, {"mu": (0, 1)}, {"z": stats.norm()})
    settings = Settings(rtol=0.05, seed=3, steps=1)
    return dataclasses.replace(heatrb.load_case(heat), model=model, settings=settings)


def test_none_keeps_a_cases_named_setting_and_overrides_any_other(case):
    settings = heatrb.build(case, rtol=None, seed=None, steps=None).settings
    assert (settings.rtol, settings.seed, settings.steps) == (0.05, 3, None)


def test_zero_overrides_a_cases_setting(case):
    settings = heatrb.build(case, rtol=0, atol=0.1, seed=0).settings
    assert (settings.rtol, settings.seed, settings.steps) == (0, 0, 1)


def test_atol_alone_replaces_the_default_rtol_but_not_a_cases(case):
    assert heatrb.build(case.model, atol=0.1).settings.rtol == 0
    assert heatrb.build(case, atol=0.1).settings.rtol == 0.05
