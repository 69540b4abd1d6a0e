"""A basis as bytes, for a user's own workers. It travels without its folder and its workers."""

from typing import TYPE_CHECKING, Any

import cloudpickle

from heatrb.control_variates.offline import reference_table
from heatrb.discretisation.correction import Correction
from heatrb.estimation.value_source import ValueSource
from heatrb.snapshots.budget import Budget
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates.archive import pack_choice, unpack_choice

if TYPE_CHECKING:
    from heatrb.estimation.basis import Basis


def pickled(basis: "Basis") -> bytes:
    """cloudpickle takes the model's own code along, which plain pickle cannot find by name."""
    source, surrogate = basis._source, basis._source.choice.surrogate
    parts = {
        "kind": type(basis),
        "model": basis.model,
        "offline": basis._offline,
        "is_stratified": bool(basis._table.sample.avoided),
        "settings": source.settings,
        "evaluations": source.evaluations,
        "choice": pack_choice(source.choice),
        "field": surrogate.reduced.field() if surrogate and surrogate.reduced else None,
        "correction": source.correction and source.correction.pack(),
    }
    return bytes(cloudpickle.dumps(parts))


def unpickled(data: bytes) -> Any:
    parts = cloudpickle.loads(data)
    model, offline, settings = parts["model"], parts["offline"], parts["settings"]
    (header, arrays), packed = parts["choice"], parts["correction"]
    full = Evaluator(model, workers=1, budget=Budget(settings.max_solves))
    choice = unpack_choice(header, arrays, model, lambda: parts["field"])
    cheap, correction = choice.evaluator(full), packed and Correction.unpack(model, *packed)
    source = ValueSource(settings, choice, full, cheap, parts["evaluations"], correction=correction)
    sampled = cheap if cheap and source.is_alone else full
    table = reference_table(sampled, offline.settings, is_stratified=parts["is_stratified"])
    return parts["kind"](offline, table, source)
