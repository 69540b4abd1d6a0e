"""Hyper-reduction: a few of a program's coefficients, as expressions at points, without a mesh."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.lowering import Bindings, Origin, Scattering, Scope, SlotOrigin, Sums
from heatrb.expressions.tree import PRIMITIVES, STATE, Node, number
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase

_GUARDS = 32  # points at which an expression that must be positive is still checked
_LONG_SUM = 512  # terms. An excerpt with more would cost a reduced model more than its own solve
_CANDIDATES, _MOST_KEPT = 2048, 128  # of a long sum's terms
_SUM_TOLERANCE = 1e-9  # relative, on samples that did not shape the shorter sum


def excerpt_of(
    origins: Sequence[Origin],
    slots: Ints,
    guards: int = _GUARDS,
    state: range = range(0),
) -> dict[str, Any]:
    """The expressions, points and weights that compute these slots, in a form that JSON can hold.

    The slots that an expression is bound to have an excerpt of their own within it. It reads the
    slots of the `state` by their places in that range, which are the numbers of nodes.
    """
    wanted = Linear.of(np.arange(len(slots)), slots, 1.0)
    for sums in (each for each in reversed(origins) if isinstance(each, Sums)):
        offsets = wanted.slots - sums.first
        if (own := (offsets >= 0) & (offsets < sums.matrix.shape[0])).any():
            terms = sums.matrix[offsets[own]].tocoo()
            sources = Linear.of(
                wanted.rows[own][terms.row], terms.col, wanted.weights[own][terms.row] * terms.data
            )
            wanted = Linear.total(
                [Linear.of(wanted.rows, wanted.slots, wanted.weights * ~own), sources]
            )
    parts, is_one = [], wanted.slots == ONE
    is_nodal = (wanted.slots >= state.start) & (wanted.slots < state.stop)
    is_left = ~is_one & ~is_nodal
    for origin in (each for each in origins if isinstance(each, SlotOrigin)):
        offsets = wanted.slots - origin.first
        own = is_left & (offsets >= 0) & (offsets < len(origin.points))
        is_left &= ~own
        uses_state = bool(origin.lumps) or not STATE.isdisjoint(origin.bound)
        # One excerpt guards what uses the state, and another the rest.
        count = guards if origin.is_positive and uses_state == bool(state) else 0
        guarded = np.linspace(0, len(origin.points) - 1, count).astype(int)
        if len(taken := np.concatenate([offsets[own], np.unique(guarded)])):
            part: dict[str, Any] = {
                "expression": origin.node,
                "points": origin.points[taken].tolist(),
            }
            part |= {"rows": wanted.rows[own].tolist(), "weights": wanted.weights[own].tolist()}
            bound = {}
            for name, there in origin.bound.items():
                distinct, which = np.unique(there.ravel()[taken], return_inverse=True)
                bound[name] = excerpt_of(origins, distinct, 0, state), which.tolist()
            part |= {"phase": int(origin.phase)} if uses_state else {}
            if origin.lumps:
                part["lumps"] = {
                    name: excerpt_of(origins, np.array([slot]), 0, state)
                    for name, slot in origin.lumps.items()
                }
            parts.append(part | {"positive": origin.is_positive, "bound": bound})
    ones = {"ones": wanted.rows[is_one].tolist(), "constants": wanted.weights[is_one].tolist()}
    if is_nodal.any():
        nodal = wanted._replace(slots=wanted.slots - state.start)
        ones["nodal"] = [each[is_nodal].tolist() for each in nodal]
    for system in (each for each in origins if isinstance(each, Scattering)):
        offsets = wanted.slots - system.leaving
        if (own := (offsets >= 0) & (offsets < len(system.emitted))).any():
            ones.setdefault("scatterings", []).append(
                {
                    "number": system.leaving,
                    "matrix": system.matrix.toarray().tolist(),
                    "sources": [excerpt_of(origins, each, 0, state) for each in system[2:]],
                    "terms": [each[own].tolist() for each in wanted._replace(slots=offsets)],
                }
            )
    return {"size": len(slots), **ones, "parts": parts}


def nodes_read(excerpt: dict[str, Any]) -> set[int]:
    """The nodes whose state an excerpt needs."""
    inner = (own for part in excerpt["parts"] for own, _ in part["bound"].values())
    lumps = (own for part in excerpt["parts"] for own in part.get("lumps", {}).values())
    sources = (own for system in excerpt.get("scatterings", ()) for own in system["sources"])
    nested = map(nodes_read, (*inner, *lumps, *sources))
    return set(excerpt.get("nodal", [(), ()])[1]).union(*nested)


def with_short_sums(origins: Sequence[Origin], sampled: Callable[[Ints], Floats]) -> list[Origin]:
    """The origins, with each long sum replaced by a few of its terms: an empirical quadrature.

    `sampled` gives the values of slots on training samples. A sum that no few terms reproduce
    stays whole.
    """
    return [
        _shortened(each, sampled)
        if isinstance(each, Sums) and each.matrix.shape[0] == 1 and each.matrix.nnz > _LONG_SUM
        else each
        for each in origins
    ]


def _shortened(long: Sums, sampled: Callable[[Ints], Floats]) -> Sums:
    """An empirical quadrature for one sum, by pivoted QR, or the sum itself if that fails."""
    terms = long.matrix.indices
    # Even steps might fall in with the mesh's numbering.
    terms = np.random.default_rng(0).choice(terms, min(len(terms), _CANDIDATES), replace=False)
    values = sampled(np.append(terms, long.first))
    values = values[np.isfinite(values).all(axis=1) & (values[:, -1] != 0)]
    if len(values) < 2 * _MOST_KEPT:
        return long
    shares = values[:, :-1] / values[:, -1:]
    training = shares[: 3 * len(shares) // 4]
    triangle, order = scipy.linalg.qr(training, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    kept = order[: min(np.count_nonzero(pivots > 1e-12 * pivots[0]), _MOST_KEPT)]
    weights = np.linalg.lstsq(training[:, kept], np.ones(len(training)), rcond=1e-14)[0]
    if np.abs(shares[:, kept] @ weights - 1).max() > _SUM_TOLERANCE:
        return long
    entries = weights, (np.zeros_like(kept), terms[kept])
    return long._replace(matrix=sp.csr_array(entries, shape=long.matrix.shape))


def compile_excerpt(
    excerpt: dict[str, Any], scope: Scope, state: Mapping[int, int] | None = None
) -> Ints:
    """Add stages for an excerpt to the scope's program, and return the slots of its values.

    `state` gives the slot of each node that it reads.
    """
    sums = [Linear.of(np.array(excerpt["ones"], dtype=int), ONE, excerpt.get("constants", 1.0))]
    if state and "nodal" in excerpt:
        rows, nodes, weights = excerpt["nodal"]
        sums.append(Linear.of(rows, [state[node] for node in nodes], weights))
    for system in excerpt.get("scatterings", ()):
        if system["number"] not in scope.radiosities:
            emitted, reflected = (compile_excerpt(own, scope, state) for own in system["sources"])
            _, leaving = scope.program.scatter(sp.csr_array(system["matrix"]), emitted, reflected)
            scope.radiosities[system["number"]] = leaving
        rows, places, weights = system["terms"]
        sums.append(Linear.of(rows, scope.radiosities[system["number"]][places], weights))
    for part in excerpt["parts"]:
        for name, own in part.get("lumps", {}).items():
            if name not in scope.slots:
                scope.bind(name, int(compile_excerpt(own, scope, state)[0]))
        bound = {
            k: compile_excerpt(own, scope, state)[which]
            for k, (own, which) in part.get("bound", {}).items()
        }
        found = scope.at(
            as_node(part["expression"]),
            np.array(part["points"]),
            part["positive"],
            Bindings(bound, Phase(part.get("phase", Phase.STATE))),
        )
        count = len(part["rows"])
        weights = found.weights[:count] * part["weights"]
        sums.append(Linear.of(np.array(part["rows"], dtype=int), found.slots[:count], weights))
    return scope.program.spread(Linear.total(sums), excerpt["size"])


def as_node(listed: Sequence[Any]) -> Node:
    op, args = listed
    if op in ("number", "name", "rows"):
        return number(args[0]) if op == "number" else Node(op, (str(args[0]),))
    if op not in PRIMITIVES or len(args) != PRIMITIVES[op][0]:
        raise InputError(f"a stored expression has the unknown operation {op!r}. Build again.")
    return Node(op, tuple(map(as_node, args)))
