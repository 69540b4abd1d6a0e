"""Rows that sum other rows up, such as a mean, a spread, a count or a total. They are no data.

A row is known by its formula, by its label, or by its place and its value. A measurement can equal
a statistic by chance, so without a label that chance decides.
"""

import functools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from heatrb.case.tables.cells import Aggregate, Row, Uncalculated
from heatrb.case.tables.numbers import loose_number
from heatrb.case.tables.summary_words import summary_label
from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError

_LONGEST_FOOTER = 16  # rows
_MOST_COLUMNS = 50  # that are compared, besides the wanted ones
_MOST_COMPARED = 200  # labelled rows; each is compared with the whole table
_ROUGHEST = 1 / 3  # the relative error of a number that is shown with one digit
_ROUGHEST_SUM = 0.05  # a total has two digits or more, or is exact
# Chances of a coincidence. Under the first it is ruled out, and over the second it is ordinary.
_NEGLIGIBLE, _ORDINARY = 1e-3, 0.05


class Summaries(NamedTuple):
    """The positions of the summary rows, and warnings about rows that may be such."""

    positions: set[int]
    doubts: list[str]


def find_summaries(
    rows: Sequence[Row], columns: Mapping[str, int], may_be_empty: Collection[str]
) -> Summaries:
    """The summaries among the rows below a header. A row in real doubt is refused."""
    full = [column for name, column in columns.items() if name not in may_be_empty]
    table = _Table(rows, list(columns.values()), full)
    found = table.by_formula()
    found |= table.by_label(found)
    rest = np.setdiff1d(np.flatnonzero(table.has_values), list(found))
    doubts: list[str] = []
    found |= table.at_the_end(rest, doubts, found)
    found |= table.at_the_top(np.setdiff1d(rest, list(found)))
    return Summaries(found, doubts)


def _statistics(values: Floats) -> dict[str, float]:
    """What a spreadsheet's footer may show of these values, by name."""
    if len(x := values[~np.isnan(values)]) < 2:
        return {}
    with np.errstate(all="ignore"):
        mean, spread = x.mean(), x.std(ddof=1)
        return {
            "mean": mean,
            "standard deviation": spread,
            "sum": x.sum(),
            "count": len(x),
            "population's standard deviation": x.std(),
            "variance": spread**2,
            "population's variance": x.var(),
            "standard error": spread / math.sqrt(len(x)),
            "coefficient of variation": spread / mean,
            "percent of variation": 100 * spread / mean,
            "range": np.ptp(x),
            "minimum": x.min(),
            "maximum": x.max(),
            "median": np.median(x),
        }


def _chance(value: float, shown: Decimal, others: Floats) -> float:
    """The probability that one more measurement like the others would show this value."""
    x = others[~np.isnan(others)]
    digits = [Decimal(repr(each)).normalize() for each in x[-100:].tolist()] + [shown]
    place = min(int(each.as_tuple().exponent) for each in digits)
    grain = float(math.gcd(*(int(each.scaleb(-place)) for each in digits)) * Decimal(10) ** place)
    grain = max(grain, _last_place(shown))
    with np.errstate(all="ignore"):
        scale = max(x.std(ddof=1) * math.sqrt(1 + 1 / len(x)), grain / 2)
        # Student's density with two degrees of freedom, whose tails allow for outliers.
        return float(min(1, grain / scale * (2 + ((value - x.mean()) / scale) ** 2) ** -1.5))


def _last_place(shown: Decimal) -> float:
    return float(Decimal(10) ** int(shown.as_tuple().exponent))


def _kind(cell: str) -> str:
    return "numbered" if any(map(str.isdigit, cell)) else "words" if cell else "empty"


class _Table:
    """The rows below a header, with their numbers. A *body* is a list of positions among them."""

    def __init__(self, rows: Sequence[Row], wanted: list[int], full: list[int]) -> None:
        self._rows, self._wanted, self._keys = rows, wanted, {min(wanted)} & {*full}
        others = [k for k in range(len(rows[0].cells)) if k not in wanted]
        self._columns = wanted[:_MOST_COLUMNS] + others[:_MOST_COLUMNS]
        self._numbers = {
            k: np.array([loose_number(self._cell(at, k)) for at in range(len(rows))])
            for k in self._columns
        }
        self._compared = wanted[:_MOST_COLUMNS]
        is_empty = np.isnan([self._numbers[k] for k in self._compared])
        self.has_values: Bools = np.asarray(~is_empty.all(axis=0))

    def by_formula(self) -> set[int]:
        """The rows in which each wanted number is a formula for a statistic of its column."""
        found = {
            at
            for at, row in enumerate(self._rows)
            if any(isinstance(row.cells[k], Aggregate) for k in self._wanted)
        }
        calculated = sum(at not in found for at in np.flatnonzero(self.has_values))
        if len(found) > max(calculated, _LONGEST_FOOTER):  # a running total is data
            return set()
        for at in found:
            plain = (k for k in self._compared if not isinstance(self._cell(at, k), Aggregate))
            if not all(np.isnan(self._numbers[k][at]) for k in plain):
                raise InputError(
                    f"line {self._rows[at].line} holds both data and a formula for a statistic of "
                    "the data. Move the formula below all rows."
                )
        return found

    def by_label(self, known: set[int]) -> set[int]:
        """The rows that are named for a statistic, and hold one of the table or of their group."""
        label_of, labels = functools.cache(summary_label), dict[int, tuple[str, str]]()
        for at, row in enumerate(self._rows):
            texts = (cell for cell in row.cells[:1000] if cell and not cell[0].isdigit())
            if at not in known and (named := [(k, c) for c in texts if (k := label_of(c))]):
                labels[at] = min(named)
        if len(labels) > _MOST_COMPARED:  # these are a column of categories, or many subtotals
            labels = {at: label for at, label in labels.items() if label[0] == "certain"}
        is_data = self.has_values.copy()
        is_data[[*labels, *known]] = False
        body, found, start, stop = np.flatnonzero(is_data), set[int](), 0, 0
        for at, (certainty, text) in labels.items():
            if (above := int(body.searchsorted(at))) > stop:
                start, stop = stop, above
            groups = body[start:stop], body[:stop], body
            is_bare = not self.has_values[at] and not any(
                isinstance(self._cell(at, k), Uncalculated) for k in self._wanted
            )
            matched = (
                name for group in groups for name in self._matches(at, group, self._compared)
            )
            if certainty == "extreme":
                matched = (name for name in matched if name in ("minimum", "maximum"))
            if certainty == "certain":
                is_summary = is_bare or len(found) > _MOST_COMPARED or any(matched)
            else:
                is_summary = self._is_outside(at, body) and any(matched)
            if is_summary:
                found.add(at)
            elif certainty == "certain":
                raise InputError(
                    f"line {self._rows[at].line} is labelled {text!r}, but holds no such statistic "
                    "of the other rows. If it is one, remove it. If it is data, rename it."
                )
        return found

    def at_the_end(self, body: Ints, doubts: list[str], known: set[int]) -> set[int]:
        """The summaries without a known label among the last rows."""
        splits = range(max(2, len(body) - _LONGEST_FOOTER), len(body))
        for split in splits:
            above, footer = body[:split], body[split:]
            is_in_footer = self._is_in_footer(above, footer, known)
            if is_in_footer and all(self._has_new_label(at, above) for at in footer):
                return set(footer.tolist())
            if all(self._is_relabelled(at, above) for at in footer):
                if any(self._matches(at, above, self._compared) for at in footer) or (
                    known and footer[-1] < max(known)
                ):
                    return set(footer.tolist())
                text = f"line {self._rows[footer[0]].line} is labelled unlike the rows above it"
                if self._is_apart(footer[0], above):
                    raise InputError(
                        f"{text}, and stands apart. If it is no data, remove it. If it is, remove "
                        "the empty line above it."
                    )
                doubts.append(f"{text}, and was read as data. If it is none, remove it.")
                return set()
            is_apart = is_in_footer or self._is_apart(footer[0], above)
            if found := self._unlabelled(above, footer, is_apart, doubts):
                return found
            if is_in_footer:
                line = self._rows[footer[0]].line
                doubts.append(
                    f"the rows from line {line} on follow a summary, and were read as data."
                )
        return set()

    def _is_in_footer(self, above: Ints, footer: Ints, known: set[int]) -> bool:
        """Whether these last rows follow a summary, and no later one counts them in."""
        whole = np.append(above, footer)
        return any(above[-1] < at < footer[0] for at in known) and not any(
            any(self._matches(at, group, self._compared) for group in (whole, footer))
            and not self._matches(at, above, self._compared)
            for at in known
            if at > footer[-1]
        )

    def _has_new_label(self, at: int, body: Ints) -> bool:
        """Whether a row's label is built unlike any in the body, as "95% limit" is beside "A1"."""
        labels = [k for k in self._columns if k <= min(self._wanted)]

        def shape(row: int) -> list[str]:
            cells = (re.sub(r"[^\W\d]+", "a", self._cell(row, k)) for k in labels)
            return [re.sub(r"[-+]?[\d.,]+(a[-+]?\d+)?", "0", cell) for cell in cells]

        return shape(at) not in map(shape, body[-100:])

    def at_the_top(self, body: Ints) -> set[int]:
        """The summaries between the header and the data, whose labels are unlike the data's."""
        for split in range(min(_LONGEST_FOOTER, len(body) - 2), 0, -1):
            top, below = body[:split], body[split:]
            if all(
                self._is_relabelled(at, below) and self._matches(at, below, self._compared)
                for at in top
            ):
                return set(top.tolist())
        return set()

    def _unlabelled(self, above: Ints, footer: Ints, is_apart: bool, doubts: list[str]) -> set[int]:
        """The footer, if its numbers alone show that it sums up the rows above."""
        if (len(above) < 3 and not is_apart) or self._continues_a_count(footer[0], above):
            return set()
        columns = [k for k in self._columns if not np.isnan(self._numbers[k][above]).all()]
        chance, names, is_outlier = 1.0, list[str](), False
        for at in footer:
            common = self._matches(at, above, columns, is_one=True)
            if not (new := [name for name in common if name not in names]):
                return set()
            names.append(new[0])
            for k in (k for k in columns if not np.isnan(self._numbers[k][at])):
                value, others = self._numbers[k][at], self._numbers[k][above]
                low, high = np.nanmin(others), np.nanmax(others)
                is_outlier |= abs(value - (low + high) / 2) >= high - low
                has_ties = len(np.unique(others)) < len(others)
                if not (value in others and (has_ties or len(footer) == 1)):
                    chance *= _chance(value, self._shown(at, k), others)
        if chance < (_ORDINARY if is_apart else _NEGLIGIBLE):
            return set(footer.tolist())
        line = self._rows[footer[0]].line
        text = f"line {line} equals the {names[0]} of the values above it"
        if is_apart or (chance < _ORDINARY and is_outlier):
            raise InputError(
                f"{text}. If it is that, remove it. If it is data, add a column that numbers the "
                "rows."
            )
        if chance < _ORDINARY and not doubts:
            doubts.append(f"{text}, and was read as data. If it is none, remove it.")
        return set()

    def _matches(self, at: int, body: Ints, columns: list[int], is_one: bool = False) -> list[str]:
        """The statistics of a body that a row shows, if each of its numbers is one.

        With `is_one`, all of its numbers must be the same statistic.
        """
        found = []
        for k in columns:
            if np.isnan(value := self._numbers[k][at]):
                continue
            slack = min(_last_place(self._shown(at, k)) / 2, _ROUGHEST * abs(value))
            slack += 1e-13 * abs(value)
            own = _statistics(self._numbers[k][body]).items()
            slacks = {"sum": min(slack, _ROUGHEST_SUM * abs(value))} if is_one else {}
            found.append([name for name, x in own if abs(x - value) <= slacks.get(name, slack)])
            if not found[-1]:
                return []
        first = found[0] if found else []
        return [name for name in first if not is_one or all(name in own for own in found)]

    def _is_relabelled(self, at: int, body: Ints) -> bool:
        """Whether a row has words or nothing in a column where the body is of another kind."""
        for k in self._columns:
            kind, first = _kind(self._cell(at, k)), _kind(self._cell(body[0], k))
            # Remarks come and go on the right, and a wanted column may have empty cells.
            is_remark = first == "empty" and (k > min(self._wanted) or k in self._wanted)
            is_missing = kind == "empty" and k >= min(self._wanted) and k not in self._keys
            if kind not in ("numbered", first) and not (is_remark or is_missing):
                some = np.append(body[:100], body[-100:])
                if all(_kind(self._cell(each, k)) == first for each in some):
                    return True
        return False

    def _is_apart(self, at: int, body: Ints) -> bool:
        """Whether an empty line is above a row, in a table that has no others."""
        return self._rows[at].follows_gap and not any(self._rows[k].follows_gap for k in body[1:])

    def _is_outside(self, at: int, body: Ints) -> bool:
        """Whether a row with a doubtful label lies outside the run of the data's own labels."""
        if len(body) < 2:
            return False
        is_at_an_end = not body[0] < at < body[-1]
        words = self._rows[at].cells[:1000]
        return self._is_relabelled(at, body) or (
            (is_at_an_end or self._rows[at].follows_gap or any(" " in cell for cell in words))
            and not self._continues_a_count(at, body[body < at])
        )

    def _continues_a_count(self, at: int, above: Ints) -> bool:
        """Whether a column goes on in its even steps, as the number of a row or a time does."""
        for k in self._columns if len(above) > 1 else ():
            with np.errstate(all="ignore"):
                steps = np.diff(self._numbers[k][[*above[-3:], at]])
                if steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
                    return True
        return False

    def _cell(self, at: int, column: int) -> str:
        cells = self._rows[at].cells
        return cells[column] if column < len(cells) else ""

    def _shown(self, at: int, column: int) -> Decimal:
        """A number with as many digits as its cell shows."""
        text = self._cell(at, column).replace(",", ".").replace("\u2212", "-")
        return Decimal("".join(text.split()))
