"""A group's results as an SVG: a panel a row, a bar for each median, a line across its quartiles.

Each panel has its own scale, from zero.
"""

from html import escape

from .model import GroupResult, Result
from .tables import METRICS, number

COLUMNS, PANEL_WIDTH, MARGIN = 2, 440, 16
HEADING, LINE, LABEL_WIDTH, BAR_WIDTH = 40, 17, 120, 230
OURS, THEIRS, INK, FAINT_INK = "#1f6feb", "#b6bec8", "#1f2328", "#59636e"


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'


def panel(result: Result, x: int, y: int) -> list[str]:
    parts = [text(x, y + 14, result.title, 'font-weight="bold" font-size="13"'),
             text(x, y + 30, METRICS[result.metric], f'fill="{FAINT_INK}"')]
    widest = max(result.quartiles(name)[1] for name in result.samples)
    scale = BAR_WIDTH / widest if widest > 0 else 0
    left = x + LABEL_WIDTH
    for line, name in enumerate(result.samples):
        top = y + HEADING + line * LINE
        median = result.median(name)
        low, high = (left + max(value, 0) * scale for value in result.quartiles(name))
        parts += [
            text(left - 6, top + 10, name, 'text-anchor="end"'),
            f'<rect x="{left}" y="{top}" width="{max(median * scale, 1):.1f}" height="12" '
            f'fill="{OURS if name.startswith("weir") else THEIRS}"/>',
            f'<path d="M{low:.1f} {top + 6}H{high:.1f}" stroke="{INK}" stroke-width="1.5"/>',
            text(high + 6, top + 10, number(median))]
    return parts


def chart(group: GroupResult) -> str | None:
    """Returns None if no row has contenders to compare."""
    results = [result for result in group.results if len(result.samples) > 1]
    if not results:
        return None
    parts, y = [], MARGIN
    for first in range(0, len(results), COLUMNS):
        beside = results[first:first + COLUMNS]
        for column, result in enumerate(beside):
            parts += panel(result, MARGIN + column * PANEL_WIDTH, y)
        y += HEADING + LINE * max(len(result.samples) for result in beside) + MARGIN
    parts.append(text(MARGIN, y + 4, "Shorter is better. Bars are medians; lines span the "
                      "middle half of the rounds.", f'fill="{FAINT_INK}"'))
    width, height = COLUMNS * PANEL_WIDTH + MARGIN, y + MARGIN
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{escape(group.title)}</title>",
        f'<rect width="{width}" height="{height}" fill="#fff"/>', *parts, "</svg>\n"])
