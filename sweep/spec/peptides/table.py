"""`Peptides`: a table as it was read, with the report of that."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.peptides import CLASSES, PeptideTable
from tcellsweep.spec.peptides.findings import Entry, Findings, list_rows
from tcellsweep.text.numbers import plural

if TYPE_CHECKING:
    import pandas as pd

_LARGEST_SHOWN = 5
_SIDES = {"<": "left", ">": "right"}


class Peptides:
    """A table of self peptides from `read_peptides`, to give as ``peptides=``.

    It prints as a report of what was read. Its rows are in the order of the source.
    """

    def __init__(self, entries: list[Entry], origin: dict[str, str], findings: Findings) -> None:
        self._copies = np.array([entry.amount for entry in entries])
        self._names = tuple(entry.name for entry in entries)
        self._classes = tuple(entry.kind for entry in entries)
        kinds = np.array(self.classes)
        self._table = PeptideTable.of([self.copies[kinds == kind] for kind in CLASSES])
        self._rows = [entry.row for entry in entries]
        self._origin, self._notes = origin, findings.notes
        self._left_out = [
            f"{len(rows):,} {reason} ({list_rows(rows)})"
            for reason, rows in findings.left_out.items()
        ]

    @property
    def copies(self) -> Floats:
        """Of each peptide on one cell. To change them, edit `to_frame()` and read that."""
        return np.broadcast_to(self._copies, self._copies.shape)  # A read-only view.

    @property
    def names(self) -> tuple[str, ...]:
        """Empty where the source has none."""
        return self._names

    @property
    def classes(self) -> tuple[str, ...]:
        """Each "constitutive" or "variable"."""
        return self._classes

    def to_frame(self) -> pd.DataFrame:
        """With the columns `peptide`, if there are names, and `copies` and `class`."""
        import pandas as pd

        names = {"peptide": self.names} if any(self.names) else {}
        return pd.DataFrame(names | {"copies": self.copies, "class": self.classes})

    def __len__(self) -> int:
        return len(self.copies)

    def __eq__(self, other: object) -> bool:
        """Whether they give the same model, whatever the names and the order."""
        return isinstance(other, Peptides) and self._table == other._table

    def __hash__(self) -> int:
        return hash(self._table)

    def __repr__(self) -> str:
        lines = [f"{key:<11}{value}" for key, value in self._facts()]
        largest = [("row", "name", "copies", "share", "class"), *self._largest()]
        widths = [max(map(len, column)) for column in zip(*largest, strict=True)]
        for i, row in enumerate(largest):
            cells = (f"{c:{side}{w}}" for c, side, w in zip(row, "><>><", widths, strict=True))
            lines.append(f"{'' if i else 'largest':<11}{'  '.join(cells)}".rstrip())
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tags: list[str], sides: str) -> str:
            parts = (
                f'<{tag} style="text-align: {_SIDES[side]}">{escape(cell)}</{tag}>'
                for cell, tag, side in zip(cells, tags, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        facts = "".join(row(fact, ["th", "td"], "<<") for fact in self._facts())
        head = row(("row", "largest peptides", "copies", "share", "class"), ["th"] * 5, "><>><")
        body = "".join(row(cells, ["td"] * 5, "><>><") for cells in self._largest())
        # The classes keep a notebook from taking text between dollar signs for mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><tbody>{facts}</tbody></table>'
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
        )

    def _facts(self) -> list[tuple[str, str]]:
        classes = (
            f"{rows.count:,} {kind} ({rows.total / self._table.copies:.1%} of the copies)"
            for kind, rows in zip(CLASSES, self._table, strict=True)
        )
        return [
            *self._origin.items(),
            ("used", plural(len(self), "row")),
            ("left out", "; ".join(self._left_out) or "none"),
            ("classes", ", ".join(classes)),
            ("total", f"{self._table.copies:,.9g} copies, id {self._table.digest[:8]}"),
            *(("note", note) for note in self._notes),
        ]

    def _largest(self) -> list[tuple[str, ...]]:
        return [
            (
                str(self._rows[i]),
                repr(self.names[i][:40])[1:-1],  # With no control character.
                f"{self.copies[i]:,.6g}",
                f"{self.copies[i] / self._table.copies:.1%}",
                self.classes[i],
            )
            for i in np.argsort(-self.copies, kind="stable")[:_LARGEST_SHOWN]
        ]


def for_the_engine(peptides: Peptides) -> PeptideTable:
    return peptides._table


def in_one_line(peptides: Peptides) -> str:
    """The report, to stand before a run."""
    origin = ", ".join(f"{key} {value}" for key, value in peptides._origin.items())
    largest = ", ".join(f"{row[2]} (row {row[0]})" for row in peptides._largest()[:3])
    left_out = "; ".join(peptides._left_out) or "none"
    parts = [f"Peptides: {peptides._table}", f"From {origin}", f"Left out: {left_out}"]
    return (
        ". ".join([*parts, f"Largest: {largest}", *(f"Note: {n}" for n in peptides._notes)]) + "."
    )
