"""What the user writes: terms, and the `w` that their functions receive."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import skfem

from heatrb.common.errors import InputError, suggest
from heatrb.forms.random_fields import Realisation

Form: TypeAlias = Any  # a scikit-fem BilinearForm, LinearForm or Functional
Sample: TypeAlias = Mapping[str, Any]  # the parameters and random inputs by name
Value: TypeAlias = float | str | Callable[[Any], Any]  # a number, a name, or a function of `w`
TIME = "t"  # the name of the time in a sample


@dataclass(frozen=True)
class Term:
    """A term of a `FormModel`: a weight times a scikit-fem form, over a part of the mesh.

    Parameters
    ----------
    form : skfem.BilinearForm, skfem.LinearForm or skfem.Functional
        The integrand. A functional can serve only in an output.
    weight : float, str or callable, default 1
        A number, the name of a parameter or random input, or a function of `w`, which holds
        those as ``w.name``. Put scalar factors here, because a form that itself reads no
        parameter or input is assembled only once.
    region : str or sequence of str, optional
        The cells to integrate over: names from ``mesh.with_subdomains``, or "all" (the default).
    boundary : str or sequence of str, optional
        The facets to integrate over in place of cells: names from ``mesh.with_boundaries``, or
        "all" for the whole boundary.

    Raises
    ------
    InputError
        If `form` is not a real scikit-fem form, `weight` is of another kind, or both a region and
        a boundary are given.

    Examples
    --------
    This is convection on the right side, with a coefficient that depends on the input "wind".

    >>> import skfem
    >>> import heatrb
    >>> mass = skfem.BilinearForm(lambda u, v, w: u * v)
    >>> convection = heatrb.Term(mass, lambda w: 2 * w.wind**0.8, boundary="right")
    """

    form: Form
    weight: Value = 1.0
    _: KW_ONLY
    region: str | Sequence[str] | None = None
    boundary: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.form, skfem.BilinearForm | skfem.LinearForm | skfem.Functional):
            raise InputError(
                f"{self.form!r:.60} is not a form. Wrap the function in skfem.BilinearForm, "
                "skfem.LinearForm or skfem.Functional."
            )
        if np.issubdtype(self.form.dtype, np.complexfloating):
            raise InputError("the form is complex. Write it for the real and imaginary parts.")
        if self.region is not None and self.boundary is not None:
            raise InputError("a term has both a region and a boundary. Give one of them.")
        check_value(self.weight)


class Time(float):
    """The value of `TIME` in a model in time. A steady one may have an input of that name."""


def is_in_time(sample: Sample) -> bool:
    return isinstance(sample.get(TIME), Time)


def as_terms(given: Form | Term | Sequence[Form | Term]) -> list[Term]:
    listed = given if isinstance(given, list | tuple) else [given]
    return [item if isinstance(item, Term) else Term(item) for item in listed]


def check_value(value: object) -> None:
    if not (isinstance(value, Real | str) or callable(value)):
        raise InputError(
            f"{value!r:.60} is not a value. Give a number, the name of a parameter or random "
            "input, or a function of w."
        )


class _UnknownName(KeyError, AttributeError):
    def __str__(self) -> str:
        return str(self.args[0])


class FormArguments(Mapping[str, Any]):
    """The `w` of a form or function. It notes in `read` which of the sample's names are used."""

    def __init__(
        self, sample: Sample, extra: Mapping[str, Any] | None = None, read: set[str] | None = None
    ) -> None:
        self._sample, self._extra, self._read = sample, extra or {}, read

    def __getitem__(self, name: str) -> Any:
        if name in self._sample:
            if self._read is not None:
                self._read.add(name)
            value = self._sample[name]
            return value.at(self._points(name)) if isinstance(value, Realisation) else value
        if name in self._extra:
            return self._extra[name]
        raise _UnknownName(f"w has no '{name}'. {suggest(name, self)}")

    __getattr__ = __getitem__

    def _points(self, field: str) -> Any:
        if "x" not in self._extra:
            raise InputError(
                f"w.{field} is a random field, which has a value at each point. Read it inside a "
                "form or a fixed value, and not in a weight or a plain function."
            )
        return self._extra["x"]

    def __iter__(self) -> Iterator[str]:
        return iter({**self._sample, **self._extra})

    def __len__(self) -> int:
        return len({*self._sample, *self._extra})


def value_of(value: Value, w: FormArguments) -> Any:
    if isinstance(value, str):
        return w[value]
    return value(w) if callable(value) else value


def bound(form: Form, sample: Sample, read: set[str] | None = None) -> Form:
    """The same form, with the sample in its `w`."""

    def integrand(*arguments: Any) -> Any:
        *fields, w = arguments
        return form.form(*fields, FormArguments(sample, w, read))

    return type(form)(integrand)
