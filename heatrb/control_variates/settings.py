"""The method's settings: the keywords of `heatrb.build`, and the [method] table of a case."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.common.limits import MAX_SAMPLES
from heatrb.common.schema import AnyCase, Count, NonNegativeInt, Number, Positive, Schema

PAPER_REFERENCE_SIZE = 100_000

_Size = Annotated[Count, Field(le=MAX_SAMPLES)]
_PAPER_NAMES = {"M_1": "first_sample_size", "M_ref": "reference_size"}


class Settings(Schema):
    """Every setting, checked. docs/reference/case-file.md says what each one means."""

    rtol: Annotated[Number, Field(ge=0, lt=1)] = 1e-3
    atol: Annotated[Number, Field(ge=0)] = 0.0
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    seed: NonNegativeInt = 0
    greedy: Annotated[Literal["pooled", "mc", "hmc", "shmc", "imc"], AnyCase] = "pooled"
    sampling: Annotated[Literal["sobol", "iid"], AnyCase] = "sobol"
    online: Annotated[Literal["leverage", "iid"], AnyCase] = "leverage"
    levels: Annotated[Count, Field(le=8)] = 1
    surrogate: Annotated[Literal["auto", "none", "galerkin", "regression"], AnyCase] = "auto"
    max_solves: Annotated[Count, Field(ge=4)] | None = None
    converge: bool | None = None  # by default, only risk, design and calibration do
    mesh_error: bool = True
    on_failure: Annotated[Literal["stop", "continue", "exceeds"], AnyCase] = "stop"
    replicates: Annotated[Count, Field(ge=8, le=256)] = 32

    max_basis: Annotated[Count, Field(le=1000)] = 100
    max_reference: _Size = 2**20
    max_online: _Size = 2**16

    steps: Annotated[Count, Field(le=1000)] | None = None
    trial_size: Annotated[Count, Field(le=100_000)] | None = None
    trial: Annotated[list[dict[str, Number]], Field(min_length=1)] | None = None
    reference_size: Annotated[_Size, Field(ge=64)] | None = None
    online_size: Annotated[_Size, Field(ge=4)] | None = None
    first_sample_size: Annotated[_Size, Field(ge=2)] = 10
    schedule: Annotated[list[Annotated[_Size, Field(ge=2)]], Field(min_length=1)] | None = None
    gamma: Annotated[Number, Field(gt=0, lt=1)] | None = None
    growth: Annotated[Literal["bounded", "printed"], AnyCase] = "bounded"
    max_growth: Annotated[Number, Field(ge=1.1)] = 2.0
    epsilon: Positive | None = None

    @staticmethod
    def replace_paper_symbols(given: dict[str, Any]) -> dict[str, Any]:
        """The settings, with M_1 and M_ref under their full names."""
        for symbol, name in _PAPER_NAMES.items():
            if symbol in given and name in given:
                raise InputError(f"{symbol} and {name} are one setting. Keep one.")
        return {_PAPER_NAMES.get(key, key): value for key, value in given.items()}

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        renamed = cls.replace_paper_symbols(given)
        # An atol given alone must not be loosened by the default rtol.
        return {"rtol": 0.0} | renamed if renamed.get("atol") else renamed

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rtol == 0 and self.atol == 0:
            raise ValueError("rtol and atol are both zero. Make one of them positive")
        if (self.greedy == "mc") != (self.schedule is not None):
            raise ValueError('schedule (the sizes M_n) and greedy = "mc" go together. Give both')
        if self.converge and not self.mesh_error:
            raise ValueError("converge must measure the mesh's error. Leave out mesh_error = false")
        if self.replicates & (self.replicates - 1):
            raise ValueError("replicates must be a power of two, such as 16 or 32")
        if self.levels > 1 and self.fixed_reference is not None:
            raise ValueError('levels sets its own sizes: use greedy = "pooled", no reference_size')
        return self

    @property
    def fixed_reference(self) -> int | None:
        """The reference size M_ref, or None if the tolerance sets it. Sobol sizes are 2^k."""
        size = self.reference_size or (None if self.greedy == "pooled" else PAPER_REFERENCE_SIZE)
        if size is None:
            return None
        return max(self.replicates, power_of_two(size) if self.sampling == "sobol" else size)

    @property
    def acceptance(self) -> float:
        """The relative gap 1 - gamma^2 allowed between small-sample and reference variances."""
        return 1 - (self.gamma or (0.7 if self.greedy == "pooled" else 0.9)) ** 2

    def tolerance(self, mean: Floats | float) -> Floats:
        """The half-width asked for: max(atol, rtol |mean|)."""
        return np.asarray(np.maximum(self.atol, self.rtol * np.abs(mean)))

    def tightened(self, share: float) -> Self:
        """The settings with this share of the tolerance."""
        return self.model_copy(update={"rtol": self.rtol * share, "atol": self.atol * share})

    def offline_tolerance(self, mean: Floats, std: Floats) -> Floats:
        """The tolerance that a build works to.

        A mean of zero cannot meet a relative tolerance. Without `atol`, |mean| therefore counts as
        at least a twentieth of the standard deviation, and the query says that the tolerance is
        missed.
        """
        floor = NEAR_ZERO * std if self.atol == 0 else 0
        return np.maximum(self.tolerance(np.maximum(np.abs(mean), floor)), 1e-300)


NEAR_ZERO = 0.05  # a mean is near zero below this share of the standard deviation


def power_of_two(at_least: float) -> int:
    """The least power of two that is not below `at_least`."""
    return 1 << max(0, int(np.ceil(at_least)) - 1).bit_length()
