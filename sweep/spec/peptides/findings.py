"""What a read has to tell: the rows that it left out, its notes, and its doubts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tcellsweep.spec.tables.sheets import TableError

USUAL_TOTAL = 100_000  # The paper's M, which remedies suggest.
NO_OPTIONS = {"missing": None}  # The remedy where `read_peptides` needs no option to do better.


@dataclass
class Entry:
    """One row on its way from the source to the table."""

    row: int
    cells: list[Any]
    name: str
    amount: Any
    kind: str = ""


class Findings:
    """`is_plain` is for a source that was given straight to `peptides=`.

    Earlier releases read such a table as it stands, so there a doubt is only a warning.
    """

    def __init__(self, *, is_plain: bool) -> None:
        self.is_plain = is_plain
        self.left_out: dict[str, list[int]] = defaultdict(list)
        self.notes: list[str] = []
        self.warnings: list[TableError] = []

    def doubt(self, message: str, **remedy: Any) -> None:
        if not self.is_plain:
            raise TableError(message, **remedy)
        self.warn(f"{message}. It was read as it stands", **remedy)

    def warn(self, message: str, **remedy: Any) -> None:
        self.notes.append(message)
        self.warnings.append(TableError(message, **remedy))

    def keep(self, entries: list[Entry], dropped: Sequence[Entry], reason: str) -> list[Entry]:
        """The entries but for those that are dropped."""
        if rows := {entry.row for entry in dropped}:
            self.left_out[reason] += sorted(rows)
        return [entry for entry in entries if entry.row not in rows]


def list_rows(numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - 5:,} more" * (len(numbers) > 5)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"
