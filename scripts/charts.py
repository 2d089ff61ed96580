"""Charts as SVG, with nothing to install."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

INK, GRID, GOOD, BAD = "#222222", "#dddddd", "#1b6ca8", "#c8553d"
WIDTH = 760


def text(x: float, y: float, words: str, anchor: str = "start", size: int = 13) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{size}" fill="{INK}">{escape(words)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, colour: str, width: int = 1) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{colour}" stroke-width="{width}"/>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (
        f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{colour}"/>'
    )


def document(title: str, height: int, shapes: Sequence[str]) -> str:
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}"'
    head += f' width="{WIDTH}" font-family="sans-serif">'
    backdrop = [box(0, 0, WIDTH, height, "#ffffff"), text(12, 24, title, size=15)]
    return "\n".join([head, *backdrop, *shapes, "</svg>\n"])


def ratios(title: str, bars: Sequence[tuple[str, float]]) -> str:
    """One bar for each ratio, against a line at 1. A very long bar is cut, and keeps its number."""
    left, top, step = 400, 44, 22
    longest = min(4.0, max(1.2, *(ratio for _, ratio in bars)))
    scale, bottom = (WIDTH - left - 60) / longest, top + step * len(bars)
    shapes = []
    for index, (label, ratio) in enumerate(bars):
        y, length = top + step * index, scale * min(ratio, longest)
        shapes += [
            text(left - 8, y + 14, label, "end", 12),
            box(left, y + 2, length, step - 6, GOOD if round(ratio, 2) >= 1 else BAD),
            text(left + max(length, scale) + 6, y + 14, f"{ratio:.2f}", size=12),
        ]
    shapes += [line(left + scale, top - 2, left + scale, bottom + 2, INK)]
    shapes += [text(left + scale, bottom + 17, "the better peer", "middle", 12)]
    return document(title, bottom + 28, shapes)
