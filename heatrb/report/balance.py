"""The heat balance as tables, for the terminal and for a page."""

from collections.abc import Callable

from heatrb.model.abilities import HeatBalance

_ROUND_OFF = 1e-9  # of the largest entry


def balance_tables(balance: HeatBalance) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """The columns of a table of the parts, and of one of the flows, the largest first."""
    shown, names = _formatter(balance), list(balance.made)
    parts = {"part": names, "made": [shown(balance.made[name]) for name in names]}
    for title, end in (("received", 1), ("passed on", 0)):
        parts[title] = [
            shown(sum(value for pair, value in balance.flows.items() if pair[end] == name))
            for name in names
        ]
    if balance.is_in_time:
        parts["stored"] = [shown(balance.stored[name]) for name in names]
    flows = sorted(balance.flows.items(), key=lambda item: -item[1])
    flows = [(pair, value) for pair, value in flows if shown(value) != "0"]
    return parts, {
        "from": [source for (source, _), _ in flows],
        "to": [target for (_, target), _ in flows],
        "heat": [shown(value) for _, value in flows],
    }


def balance_document(balance: HeatBalance) -> dict[str, object]:
    flows = [{"from": a, "to": b, "heat": value} for (a, b), value in balance.flows.items()]
    return {"made": balance.made, "stored": balance.stored, "flows": flows}


def _formatter(balance: HeatBalance) -> Callable[[float], str]:
    values = (*balance.made.values(), *balance.stored.values(), *balance.flows.values())
    least = _ROUND_OFF * max(map(abs, values), default=0)

    def shown(value: float) -> str:
        if abs(value) <= least:
            return "0"
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"

    return shown
