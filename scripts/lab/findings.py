"""What an experiment hands back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from charts import Panel

MB = 1 << 20
Points = list[tuple[float, float]]


@dataclass(frozen=True)
class Findings:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    across: str
    """What the chart's horizontal axis measures."""
    panels: Sequence[Panel]

    def table(self) -> str:
        lines = [self.columns, *([shown(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        return "\n".join("   ".join(map(str.rjust, line, widths)) for line in lines)


def shown(cell: str | float) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:,}" if isinstance(cell, int) else f"{cell:,.2f}"
