"""A surrogate's values on the user's own samples."""

from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, blocks
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError, caution
from heatrb.estimation.value_source import ValueSource
from heatrb.model.named_columns import column_names, in_order

_AT_ONCE = 2**14
# The probability beyond the checks: of a reduced model, whose pool holds the tails, and of a fit.
_FAR, _FAR_FOR_A_FIT = 1e-6, 1e-3


@single_threaded()
def predict(source: ValueSource, table: Any) -> dict[str, Floats]:
    model, surrogate = source.full.model, source.choice.surrogate
    if surrogate is None:
        raise InputError(
            f"predict needs a surrogate, and this basis has none. {source.choice.reason} Build "
            'with surrogate="galerkin" or "regression", or call the model\'s evaluate.'
        )
    names = [*model.parameters, *model.random._column_names()]
    if column_names(table) is None:
        raise InputError(f"table: give a DataFrame or a dict, with the columns {', '.join(names)}.")
    try:
        if isinstance(table, dict):  # one number stands for a whole column
            count = max(np.shape(each)[:1] or (1,) for each in table.values())
            table = {k: own if np.ndim(own) else np.full(count, own) for k, own in table.items()}
        rows = np.atleast_2d(np.asarray(in_order(table, names, "table"), dtype=float))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("table: its columns must hold numbers alone.") from None
    if not (is_finite := np.isfinite(rows)).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(f"table: '{names[column]}' is not a finite number in the row {row}.")
    _caution_outside(source, names, rows, _FAR if surrogate.knows_the_equations else _FAR_FOR_A_FIT)
    values, correction = np.empty((len(rows), len(model.outputs))), source.correction
    for block in blocks(len(rows), _AT_ONCE):
        values[block] = surrogate.at(rows[block])
        if correction and correction.is_leading:
            values[block] = correction.corrected(rows[block], values[block])
    if failed := int(np.isnan(values).any(axis=1).sum()):
        caution(f"predict: the model fails on {failed:,} of {len(rows):,} rows, which get NaN.")
    return dict(zip(model.outputs, np.ascontiguousarray(values.T), strict=True))


def _caution_outside(source: ValueSource, names: list[str], rows: Floats, tail: float) -> None:
    space, random = source.full.model.parameters, source.full.model.random
    ranges = np.reshape([(each.low, each.high) for each in space.values()], (-1, 2)).T
    inputs = random._marginal_quantiles(np.repeat([[tail], [1 - tail]], random.size, axis=1))
    low, high = np.hstack([ranges, inputs])
    margin = 0.01 * (high - low) * (np.arange(len(low)) >= len(space))  # to a bounded law's end
    if (is_outside := (rows < low - margin) | (rows > high + margin)).any():
        k = int(is_outside.sum(axis=0).argmax())
        caution(
            f"predict: {is_outside.any(axis=1).sum():,} of {len(rows):,} rows lie outside the "
            f"range in which the surrogate was checked, most of them in {names[k]}, beyond "
            f"[{low[k]:.4g}, {high[k]:.4g}]. Their error is unknown. Build with wider ranges."
        )
