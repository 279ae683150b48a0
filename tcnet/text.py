"""Results as plain text, and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]

_MOST_ROWS = 30
_CELL = 'style="text-align: left; padding: 0.2em 0.7em"'


def aligned(rows: Rows) -> str:
    """Rows of cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def plural(number: int, noun: str) -> str:
    """The noun as it reads after this number: "trial" after 1, and otherwise "trials"."""
    return noun if number == 1 else f"{noun}s"


def counted(number: int, noun: str) -> str:
    """Such as "1 trial" or "2,000 trials"."""
    return f"{number:,} {plural(number, noun)}"


def as_html(title: str, *parts: str | Rows) -> str:
    """A title above paragraphs, and tables with a header row. All text is escaped."""
    body = (_paragraphs(part) if isinstance(part, str) else _table(part) for part in parts if part)
    # These classes keep a notebook from reading the text between two dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 62em">'
        f"<p><strong>{escape(title)}</strong></p>{''.join(body)}</div>"
    )


def _paragraphs(text: str) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in text.splitlines() if line)


def _table(rows: Rows) -> str:
    """The first rows of a table as HTML, and how many more there are."""
    header, *body = rows
    shown = "".join(_table_row(cells, "td") for cells in body[:_MOST_ROWS])
    html = (
        f'<table style="margin-left: 0"><thead>{_table_row(header, "th")}</thead>'
        f"<tbody>{shown}</tbody></table>"
    )
    if len(body) > _MOST_ROWS:
        html += _paragraphs(f"And {counted(len(body) - _MOST_ROWS, 'more row')}.")
    return html


def _table_row(cells: Sequence[str], tag: str) -> str:
    inner = "".join(f"<{tag} {_CELL}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{inner}</tr>"
