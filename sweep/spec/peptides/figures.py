"""Whether a row's amount is the sum of other rows, or another figure of them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tcellsweep.spec.peptides.findings import Entry

# Rows and their summary may each have been rounded. The less else speaks for one, the less room.
_WITH_A_LABEL, _IN_ITS_PLACE, _ANYWHERE = 5e-3, 1e-3, 2e-6


def summaries_among(entries: list[Entry], labelled: dict[int, str], log: int | None) -> list[Entry]:
    """Those of the labelled rows whose amount bears the label out."""
    if not labelled:
        return []
    usual = [entry.amount for entry in entries if entry.row not in labelled]
    sums, others = _statistics(usual, log)
    everything = sum(entry.amount for entry in entries)
    found = []
    for entry, parts in _with_parts(entries, set(labelled)):
        figures = [*sums, everything - entry.amount]
        figures += [] if re.search("(?i)total|sum", labelled[entry.row]) else others
        figures += [figure for total, count in parts for figure in (total, total / count)]
        rounding = 0.5 if entry.amount.is_integer() and entry.amount >= 10 else 0
        if any(
            math.isclose(entry.amount, x, rel_tol=_WITH_A_LABEL, abs_tol=rounding) for x in figures
        ):
            found.append(entry)
    return found


def unlabelled_sum(entries: list[Entry], log: int | None) -> Entry | None:
    """Of the whole table or of each class, under any name; or a subtotal that has no name."""
    if whole := _sum_of_the_rest(entries, log):
        return whole
    classes: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        classes[entry.kind].append(entry)
    in_each = [_sum_of_the_rest(rows, log) for rows in classes.values() if len(rows) > 1]
    if len(in_each) > 1 and all(in_each):
        return in_each[0]
    nameless = {entry.row for entry in entries if not entry.name}
    sums = [
        entry
        for entry, parts in (_with_parts(entries, nameless) if len(nameless) < len(entries) else ())
        if any(
            n > 1 and math.isclose(entry.amount, x, rel_tol=_IN_ITS_PLACE) for x, n in parts if x
        )
    ]
    return sums[0] if sums and 2 * len(sums) >= len(nameless) else None


def _with_parts(
    entries: list[Entry], odd: set[int]
) -> Iterator[tuple[Entry, list[tuple[float, int]]]]:
    """Each odd row, with the sum and count of the usual ones: all, its class, before and after."""
    parts: dict[object, list[float]] = defaultdict(list)
    rows: list[Entry] = []
    for entry in entries:
        if entry.row in odd:
            rows.append(entry)
        else:
            for key in (None, entry.kind, len(rows)):
                parts[key].append(entry.amount)
    sums = {key: (sum(amounts), len(amounts)) for key, amounts in parts.items()}
    for i, entry in enumerate(rows):
        yield entry, [sums[key] for key in (None, entry.kind, i, i + 1) if key in sums]


def _statistics(amounts: list[float], log: int | None) -> tuple[list[float], list[float]]:
    """Kinds of sum, and other figures. A total that is computed again counts itself."""
    if not amounts:
        return [], []
    with np.errstate(all="ignore"):
        x = np.array(amounts)
        sums = [2 * x.sum(), *([np.log(np.sum(float(log) ** x)) / math.log(log)] if log else [])]
        others = [x.size, *np.quantile(x, [0, 0.25, 0.5, 0.75, 1]), x.std(ddof=min(1, x.size - 1))]
    return list(map(float, sums)), list(map(float, others))


def _sum_of_the_rest(entries: list[Entry], log: int | None) -> Entry | None:
    written = np.array([entry.amount for entry in entries])
    with np.errstate(all="ignore"):
        for x in (written, float(log) ** written) if log else (written,):
            if np.count_nonzero(x) < 3:  # Two equal rows are no sum.
                continue
            top = int(x.argmax())
            is_rounded = top == x.size - 1 and (x != x.round()).any()
            room = _IN_ITS_PLACE if is_rounded else _ANYWHERE
            if np.isfinite(x[top]) and math.isclose(x[top], x.sum() - x[top], rel_tol=room):
                return entries[top]
    return None
