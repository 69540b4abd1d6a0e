"""The tables and keys of a case file."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from heatrb.common.limits import MAX_SAMPLES, MAX_STEPS
from heatrb.common.schema import AnyCase, Count, NonNegativeInt, Number, Positive, Schema
from heatrb.mesh.files.cad import is_geometry
from heatrb.model.command.files import named_files
from heatrb.model.inputs import MAX_INPUTS


def _listed(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


Value = Any  # checked where it is parsed, with the mesh and the names at hand
Place = Annotated[list[Any], BeforeValidator(_listed)]
Coordinates = Annotated[list[Number], Field(min_length=2, max_length=3)]
Corners = Annotated[list[Coordinates], Field(min_length=2, max_length=2)]


def _one_of(table: Schema, *keys: str) -> str:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        found = f"it has {' and '.join(given)}" if given else "it has none"
        raise ValueError(f"give exactly one of {', '.join(keys)}; {found}")
    return given[0]


class MeshTable(Schema):
    """[mesh]: a rectangle, a box or a file, with the elements and the solver."""

    rectangle: Corners | None = None
    box: Corners | None = None
    file: str | None = None
    size: Positive | None = None  # of the cells on a geometry
    cells: list[Count] | None = None
    refine: NonNegativeInt = 0
    scale: Positive = 1.0
    order: Annotated[Count, Field(le=2)] = 1
    quadrature: Annotated[Count, Field(le=19)] | None = None
    merge: StrictBool = False
    facets: str | None = None
    gaps: Place = Field(default=[False])  # true, false or places
    curves: StrictBool = True  # flat facets at shallow angles stand for curves
    axisymmetric: StrictBool = False
    map: list[Value] | None = None
    solver: Annotated[Literal["auto", "direct", "cg"], AnyCase] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _curved_on_a_geometry(cls, given: Any) -> Any:
        """Only quadratic cells keep to curved faces, so they are the default there."""
        file = given.get("file") if isinstance(given, dict) else None
        return {"order": 2, **given} if isinstance(file, str) and is_geometry(file) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.size and not is_geometry(self.file or ""):
            raise ValueError("size goes with a .step or .geo file. For a mesh, use refine")
        if self.order == 2 and (self.quadrature or 4) < 4:
            raise ValueError("order = 2 needs a quadrature of 4 or more. Raise it, or leave it out")
        source = _one_of(self, "rectangle", "box", "file")
        if source == "file":
            if self.cells is not None:
                raise ValueError("cells goes with rectangle or box. For a file, use refine")
            return self
        if self.facets is not None:
            raise ValueError("facets goes with file. Remove it")
        count, corners = 2 if source == "rectangle" else 3, getattr(self, source)
        if any(len(part) != count for part in (*corners, self.cells or [])):
            raise ValueError(f"a {source} needs {count} numbers in each corner, and in cells")
        if any(a == b for a, b in zip(*corners, strict=True)):
            raise ValueError(f"the {source} is empty. Give opposite corners")
        return self


class RangeTable(Schema):
    """A parameter's range, which may be written as [low, high] alone."""

    range: Annotated[list[Number], Field(min_length=2, max_length=2)]
    scale: Annotated[Literal["linear", "log"], AnyCase] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        if not isinstance(given, dict | list):
            raise ValueError("expected [low, high]. For one fixed value, write it in the model")
        return {"range": given} if isinstance(given, list) else given


class CorrelationTable(Schema):
    """[[correlation]]: one pair of inputs in the Gaussian copula."""

    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    value: Number


class MaterialTable(Schema):
    """A [[material]], before `terms.py` adds the keys of the terms."""

    region: Place = Field(default=["all"])

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.model_fields_set <= {"region"}:
            keys = [key for key in type(self).model_fields if key != "region"]
            *others, last = (f"{'an' if key[0] in 'aeiou' else 'a'} {key}" for key in keys)
            raise ValueError(f"give {', '.join(others)} or {last}")
        return self


class BoundaryTable(Schema):
    """A [[boundary]], before `terms.py` adds the keys of the terms."""

    on: Place = Field(default=["all"])
    side: Annotated[Literal["front", "back"], AnyCase] | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.model_fields_set <= {"on", "side"}:
            _one_of(self, *(key for key in type(self).model_fields if key not in ("on", "side")))
        return self


class TimeTable(Schema):
    """[time]: the length of a run, its initial state and its steps."""

    end: Value
    initial: Value = None
    steps: Annotated[Count, Field(le=MAX_STEPS)] | None = None


class RowsTable(Schema):
    """A lookup table, from its points or from two columns of a file."""

    points: (
        Annotated[
            list[Annotated[list[Number], Field(min_length=2, max_length=2)]], Field(min_length=2)
        ]
        | None
    ) = None
    file: str | None = None
    columns: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    repeat: StrictBool = False

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"points": given} if isinstance(given, list) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if _one_of(self, "points", "file") == "points" and self.columns is not None:
            raise ValueError('columns goes with file, as in file = "a.csv", columns = ["T", "k"]')
        return self


class OutputTable(Schema):
    """An output: one key for its kind and place, and perhaps when it is read."""

    cell: Coordinates | None = None
    point: Coordinates | None = None
    average: Place | None = None
    integral: Place | None = None
    maximum: Place | None = None
    boundary_average: Place | None = None
    boundary_maximum: Place | None = None
    heat_flow: Place | None = None
    minimum: Place | None = None
    boundary_minimum: Place | None = None
    value: Value = None
    time: Value = None
    reaches: Value = None

    @property
    def kind(self) -> str:
        return _one_of(self, *(k for k in type(self).model_fields if k not in ("time", "reaches")))

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _ = self.kind
        if self.time is not None and self.reaches is not None:
            raise ValueError("give time or reaches, but not both")
        return self


class UMBridgeTable(Schema):
    """[model.umbridge]: a model on a server."""

    url: str
    name: str
    timeout: Positive | None = None
    retries: NonNegativeInt | None = None
    concurrency: Count | None = None
    config: dict[str, Any] | None = None


class CommandTable(Schema):
    """[model.command]: an outside program, with its input templates and its outputs."""

    run: Annotated[list[str], Field(min_length=1)]
    templates: Annotated[dict[str, str], Field(max_length=1000)] = Field(default={})
    files: Annotated[dict[str, str], BeforeValidator(named_files), Field(max_length=1000)] = Field(
        default={}
    )
    timeout: Annotated[Positive, Field(le=1e8)] | None = None
    read: Annotated[dict[str, Any], Field(min_length=1, max_length=1000)]

    @model_validator(mode="before")
    @classmethod
    def _no_shell(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("run"), str):
            raise ValueError('no shell reads run, so give it as a list, as in ["ccx", "job"]')
        return given


class ModelTable(Schema):
    """[model]: a plug-in, in place of the heat tables."""

    command: CommandTable | None = None
    on_failure: Annotated[Literal["stop", "continue", "exceeds"], AnyCase] = "stop"
    python: str | None = None
    umbridge: UMBridgeTable | None = None
    outputs: Annotated[list[str], BeforeValidator(_listed)] | None = None
    vectorized: StrictBool = True
    identity: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        _one_of(self, "python", "umbridge", "command")
        return self


class StatisticsTable(Schema):
    """[statistics]: what `heatrb run` computes besides the means."""

    quantiles: Annotated[
        list[Annotated[Number, Field(gt=0, lt=1)]], BeforeValidator(_listed), Field(max_length=20)
    ] = Field(default=[0.05, 0.5, 0.95])
    thresholds: dict[str, Annotated[list[Number], BeforeValidator(_listed)]] = Field(default={})
    sobol: StrictBool = True
    maps: StrictBool = True
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] | None = None


class DesignTable(Schema):
    """[design]: the objective and the constraints of `heatrb optimize`."""

    minimize: str | None = None
    maximize: str | None = None
    subject_to: Annotated[list[str], BeforeValidator(_listed), Field(max_length=50)] = Field(
        default=[]
    )


class CaseFile(Schema):
    """A whole case file. `terms.case_schema` completes it with the keys of the physical terms."""

    entry_tables: ClassVar[tuple[str, ...]] = ("material", "contact", "boundary")  # that hold terms
    named_tables: ClassVar[tuple[str, ...]] = ()  # likewise, but with their entries by name

    title: str = ""
    mesh: MeshTable | None = None
    parameters: Annotated[dict[str, RangeTable], Field(max_length=100)] = Field(default={})
    random: Annotated[dict[str, dict[str, Any]], Field(max_length=MAX_INPUTS)] = Field(default={})
    correlation: list[CorrelationTable] = Field(default=[])
    constants: Annotated[dict[str, Value], Field(max_length=1000)] = Field(default={})
    tables: Annotated[dict[str, RowsTable], Field(max_length=100)] = Field(default={})
    time: TimeTable | None = None
    contact: list[Schema] = Field(default=[])
    material: list[MaterialTable] = Field(default=[])
    boundary: list[BoundaryTable] = Field(default=[])
    sensors: Annotated[dict[str, OutputTable], Field(max_length=200)] = Field(default={})
    outputs: Annotated[dict[str, OutputTable], Field(max_length=1000)] = Field(default={})
    model: ModelTable | None = None
    method: dict[str, Any] = Field(default={})
    statistics: StatisticsTable = StatisticsTable()
    design: DesignTable = DesignTable()
    units: dict[str, str] = Field(default={})

    @model_validator(mode="before")
    @classmethod
    def _double_brackets(cls, given: dict[str, Any]) -> Any:
        for key in (*cls.entry_tables, "correlation"):
            if isinstance(given.get(key), dict):
                raise ValueError(f"{key}: write [[{key}]], with double brackets")
        return given

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        keys = (
            "mesh",
            "constants",
            "tables",
            "time",
            *self.entry_tables,
            *self.named_tables,
            "sensors",
            "outputs",
        )
        heat = [key for key in keys if getattr(self, key)]
        if self.model and heat:
            raise ValueError(
                f"[model] takes the place of the heat tables. Remove {', '.join(heat)}"
            )
        for key in () if self.model else ("outputs",) if "node" in heat else ("mesh", "outputs"):
            if key not in heat:
                raise ValueError(f"{key}: this table is missing. Add it, or a [model] table")
        entries = (each for key in self.entry_tables for each in getattr(self, key))
        if self.time and not any("initial" in k.model_fields_set for k in (self.time, *entries)):
            raise ValueError(
                'time: initial is missing. Give the temperature at the start, "steady" '
                'or "periodic"'
            )
        return self
