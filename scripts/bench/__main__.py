"""Runs rows, prints their figures, and draws the charts."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import charts
from servers import CLIENT_CORE, ROOT

from . import memory, pauses, rates
from .row import CONTENDERS, Figure, Row

SECTIONS = {"rates": rates.ROWS, "memory": memory.ROWS, "pauses": pauses.ROWS}
HEADER = (
    "| work | figure | Redoubt | Redis 8.2 | Valkey 9.1 | times better | aim | share of floor |\n"
    "| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |"
)
Medians = dict[str, list[float]]


def number(value: float) -> str:
    if value >= 1e6:
        return f"{value / 1e6:.2f}M"
    if value >= 1e4:
        return f"{value / 1e3:.1f}k"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def times_better(figure: Figure, values: list[float]) -> float | None:
    """Above 1 where Redoubt beats the better peer."""
    ours, *peers = values
    if not peers or min(values) <= 0:
        return None
    return ours / max(peers) if figure.more_is_better else min(peers) / ours


def compared(row: Row, medians: Medians) -> Iterator[tuple[Figure, list[float], float | None]]:
    for index, figure in enumerate(row.figures):
        values = [medians[name][index] for name in CONTENDERS if name in medians]
        yield figure, values, times_better(figure, values)


def table_lines(row: Row, medians: Medians) -> Iterator[str]:
    for index, (figure, values, ratio) in enumerate(compared(row, medians)):
        short = ratio and figure.aim and round(ratio, 2) < round(figure.aim, 2)
        cells = ["" if index else row.title, figure.label, *map(number, values), "", ""][:5]
        cells.append(f"**{ratio:.2f}, short**" if short else f"{ratio:.2f}" if ratio else "")
        cells.append(f"{figure.aim:.3g}" if figure.aim else "")
        has_floor = "floor" in medians and index == 0
        cells.append(f"{values[0] / medians['floor'][0]:.0%}" if has_floor else "")
        yield f"| {' | '.join(cells)} |"


def run_section(section: str, rows: list[Row], folder: Path) -> str:
    """Returns its table, and leaves its chart in `folder`."""
    lines, bars = [HEADER], []
    print(HEADER)
    for done, row in enumerate(rows):

        def progress(step: str, row: Row = row, done: int = done) -> None:
            if sys.stderr.isatty():
                status = f"{section} {done + 1}/{len(rows)}: {row.name}, {step}"
                print(f"\r\033[K{status}" if step else "\r\033[K", end="", file=sys.stderr)

        medians = row.run(progress)
        progress("")
        lines += table_lines(row, medians)
        print("\n".join(lines[-len(row.figures) :]), flush=True)
        for index, (figure, _, ratio) in enumerate(compared(row, medians)):
            if ratio and figure.aim:
                label = row.title if index == 0 else f"{row.title.split(',')[0]}: {figure.label}"
                bars.append((label.replace("`", ""), ratio))
    if bars:
        title = f"{section.capitalize()}: how many times better than Redis 8.2 and Valkey 9.1"
        (folder / f"{section}.svg").write_text(charts.ratios(title, bars))
    return "\n".join(lines)


def main() -> None:
    names = [row.name for rows in SECTIONS.values() for row in rows]
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of: {', '.join([*SECTIONS, *names])}")
    parser.add_argument("--docs", action="store_true", help="put whole sections into the manual")
    options = parser.parse_args()
    if unknown := set(options.rows) - {*names, *SECTIONS}:
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    os.sched_setaffinity(0, {CLIENT_CORE})

    for section, rows in SECTIONS.items():
        whole = not options.rows or section in options.rows
        chosen = [row for row in rows if whole or row.name in options.rows]
        to_docs = options.docs and whole
        folder = ROOT / ("docs/charts" if to_docs else "target/bench")
        folder.mkdir(parents=True, exist_ok=True)
        table = run_section(section, chosen, folder) if chosen else ""
        if to_docs:
            page = ROOT / "docs/performance.md"
            marked = f"(?s)(<!-- {section} -->\n).*?(<!-- end -->)"
            page.write_text(re.sub(marked, rf"\g<1>{table}\n\g<2>", page.read_text()))


main()
