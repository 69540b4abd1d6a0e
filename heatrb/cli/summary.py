"""What the commands that use a basis print: text for people, and JSON for programs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from heatrb.cli.console import TOLERANCE_MISSED, Outcome, plain
from heatrb.common.display import share_in_words, text_table
from heatrb.common.errors import warn
from heatrb.common.interval import in_total

if TYPE_CHECKING:
    from heatrb.estimation import Basis
    from heatrb.model.protocol import Model
    from heatrb.statistics.summaries import Analysis, Summary

_ROWS_SHOWN = 30
_BLOCKS_SHOWN = 10
_SHARPER = "For sharper ones, raise --samples, or tighten the tolerance."


def built(basis: "Basis", solves: Mapping[str, int]) -> Outcome:
    """Summary of a build: its surrogate, its basis size and its solves."""
    from heatrb.discretisation.verdict import mesh_check
    from heatrb.estimation.basis import source_of
    from heatrb.surrogates.choice import NO_SURROGATE

    made = ", ".join(f"{count:,} {stage}" for stage, count in solves.items())
    kept, steps = variance_kept(basis), time_steps(basis.model)
    measuring = source_of(basis).full.budget.by_purpose["mesh error"]
    made += f", {measuring:,} for the mesh's error" if measuring else ""
    checks = f", and {basis.checks} to check the store" if basis.checks else ""
    was_tried = not basis.surrogate_reason.startswith(NO_SURROGATE)
    lines = [basis.surrogate_reason] if was_tried else []
    lines += [
        *steps.text.splitlines(),
        *mesh_check(basis.model, source_of(basis).correction),
        f"Basis of {basis.size}; the greedy stopped because {basis.stop_reason}.",
        *(f"The field {name} keeps {share:.1%} of its variance." for name, share in kept.items()),
        f"{'Full solves' if basis.surrogate else 'Solves'} made now: {made}{checks}.",
    ]
    document = {
        "basis_size": basis.size,
        "solves": dict(solves),
        "surrogate": basis.surrogate,
        "surrogate_reason": basis.surrogate_reason,
        "checks": basis.checks,
        "reference_size": basis.reference_size,
        "stop_reason": basis.stop_reason,
        "variance_kept": kept,
        **steps.document,
    }
    return Outcome("\n".join(lines), document)


def time_steps(model: "Model") -> Outcome:
    """Summary of the time grid and its error. Empty for a steady model."""
    from heatrb.model.traits import traits_of

    if (history := traits_of(model).history) is None:
        return Outcome("", {})
    grid, steps = history.grid, len(history.grid.times) - 1
    error = share_in_words(max(grid.shares.values()))
    tried = "On a reduced model" if grid.is_from_reduced_model else f"In {grid.runs} trial runs"
    return Outcome(
        f"A run takes {steps:,} time steps. {tried}, their error was {error} the tolerance.",
        {"time": {"steps": steps, "trial_runs": grid.runs, "errors": grid.errors}},
    )


def variance_kept(basis: "Basis") -> dict[str, float]:
    """The share of each random field's variance that its truncated expansion keeps."""
    from heatrb.model.traits import traits_of

    fields = traits_of(basis.model).fields
    return fields.variance_kept() if fields else {}


class Answer(NamedTuple):
    """The part of a summary that does not depend on which solves were made now."""

    tables: list[str]
    verdict: str
    document: dict[str, Any]

    def outcome(self, about: Outcome, ending: str = "") -> Outcome:
        """The whole summary with the exit status. `about` is that of the build."""
        text = "\n\n".join([*self.tables, f"{about.text}\n{self.verdict} {ending}".rstrip()])
        status = 0 if self.document["tolerance_met"] else TOLERANCE_MISSED
        return Outcome(text, self.document | about.document, status)


def answered(basis: "Basis", analysis: "Analysis", *, shorten: bool = False) -> Answer:
    """Summary of the estimates and their statistics."""
    from heatrb.model.parameters import describe
    from heatrb.report.gain import gains
    from heatrb.report.headline import limit_in_words

    for reason in analysis.left_out:
        warn(reason)
    if analysis.mesh_advice:
        warn(analysis.mesh_advice)
    estimates = [one.estimate for one in analysis.statistics]
    is_met = all(estimate.tolerance_met for estimate in estimates)
    verdict = str(analysis.verdict)
    at = f" at {describe(analysis.focus)}" if analysis.focus else ""
    limits = (f"The limit {k.text} is {k.word}{at}. {limit_in_words(k)}" for k in analysis.limits)
    verdict = "\n".join([*limits, verdict])
    if analysis.failures:
        verdict = f"All statistics are conditional on success.\n{verdict}"
    document = {
        "estimates": list(map(plain, estimates)),
        "statistics": [_statistics(one) for one in analysis.statistics if one.named()],
        "sobol": [
            {"parameters": analysis.focus, "output": output}
            | {"first": _shares(indices.first), "total": _shares(indices.total)}
            | {"shapley": _shares(indices.shapley)}
            for output, indices in analysis.sobol.items()
        ],
        "sobol_curves": [
            {"parameters": analysis.focus | {name: value}, "output": output}
            | {"first": _shares(indices.first), "total": _shares(indices.total)}
            for (output, name), line in analysis.sobol_curves.items()
            for value, indices in line
        ],
        "causes": [
            {"parameters": analysis.focus, "output": output, "threshold": threshold} | plain(each)
            for (output, threshold), causes in analysis.causes.items()
            for each in causes
        ],
        "mesh_error": [
            {key: getattr(each, key) for key in ("parameters", "output", "estimate", "samples")}
            for each in analysis.mesh_errors.values()
        ],
        "failures": analysis.failures
        and analysis.failures._asdict() | {"share": plain(analysis.failures.share)},
        "limits": [
            {"parameters": analysis.focus, "text": each.text, "bound": each.bound}
            | {"met": each.is_met, "value": each.found and plain(each.found), "note": each.doubt}
            for each in analysis.limits
        ],
        "reached": analysis.reached,
        "left_out": analysis.left_out,
        "gain": list(map(plain, gains(estimates, basis.offline_cost))),
        "tolerance_met": is_met,
    }
    return Answer(_tables(analysis, shorten), verdict, document)


def _statistics(one: "Summary") -> dict[str, Any]:
    return {
        "parameters": one.estimate.parameters,
        "output": one.estimate.output,
        "std": one.std and plain(one.std),
        "quantiles": [{"level": at, **plain(found)} for at, found in one.quantiles.items()],
        "exceedances": [{"threshold": at, **plain(p)} for at, p in one.exceedances.items()],
    }


def _shares(shares: Mapping[str, Any]) -> dict[str, Any]:
    return {name: plain(share) for name, share in shares.items()}


def _tables(analysis: "Analysis", shorten: bool) -> list[str]:
    """The printed tables of an analysis.

    A sweep shows some of its means, and the statistics at its centre. Many points make one wide
    table.
    """
    from heatrb.control_variates.results import Estimates, is_total
    from heatrb.model.parameters import describe
    from heatrb.statistics.tails.causes import in_words

    everything, focus = analysis.statistics, analysis.at_focus()
    is_long = shorten and len(everything) > _ROWS_SHOWN
    step = 10 * (1 + len(everything) // (10 * _ROWS_SHOWN)) if is_long else 1
    shown = [one for k, one in enumerate(everything) if k // len(focus) % step == 0]
    detailed = list(focus.values() if shorten else everything)
    if not shorten and len(everything) > _BLOCKS_SHOWN:
        detailed, tables = [], [repr(everything)]
        if any(found.note for one in everything for found in one.named().values()):
            tables[0] += "\nA * marks bounds that rest on few samples."
    else:
        tables = [repr(Estimates(one.estimate for one in shown))]
    if len(shown) < len(everything):
        tables[0] += f"\nThese are {len(shown)} of {len(everything)} estimates."

    def heading(what: str, mu: Mapping[str, float]) -> str:
        return what + (f" at {describe(mu)}" if mu else "")

    for one in detailed:
        if named := one.named():
            title = heading(one.estimate.output, one.estimate.parameters)
            table = {
                title: list(named),
                "value [interval]": [repr(in_total(k)) for k in named.values()],
            }
            if one.estimate.total and not is_total(one.estimate):
                table["on this mesh"] = [repr(replace(k, note="")) for k in named.values()]
            tables.append(text_table(table))
    for (output, threshold), causes in analysis.causes.items():
        tables.append(
            f"{heading(f'{output} > {threshold:g}', analysis.focus)}: {in_words(causes)}."
        )
    for output, indices in analysis.sobol.items():
        tables.append(f"{heading(f'Sobol indices of {output}', analysis.focus)}\n{indices!r}")
        if shares := indices.shapley:
            tables.append(
                text_table(
                    {"dependent input": shares, "Shapley effect": map(repr, shares.values())}
                )
            )
    if analysis.reached:
        tables.append("\n".join([*analysis.reached, _SHARPER]))
    return tables
