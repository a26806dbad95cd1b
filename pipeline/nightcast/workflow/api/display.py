"""A mable as fable prints one: a row for each series, and a column for each model."""

from html import escape
from textwrap import shorten

import polars as pl

MOST_SERIES, MOST_NOTES, WIDEST = 10, 3, 44
_MARKS = {"fallback": " [fallback]", "failed": "[failed]", "skipped": "[skipped]", "ok": ""}


class Text(str):
    """Text that a prompt or a notebook shows as it reads, with no quotes or escapes."""

    def __repr__(self) -> str:
        return str.__str__(self)


class Overview:
    """Of the table `mable`, whose rows are by series and then by model."""

    def __init__(self, mable: pl.DataFrame) -> None:
        self.key = mable.columns[: mable.columns.index("model")]
        models = mable["model"].unique(maintain_order=True).to_list()
        count = mable.height // len(models)
        shown = mable.head(MOST_SERIES * len(models)).to_dicts()
        self.title = f"Mable of {count:,} series: {', '.join(models)}"
        self.rows = [[*self.key, *models]]
        for fits in (shown[k : k + len(models)] for k in range(0, len(shown), len(models))):
            cells = [
                shorten(x["spec"] or "", WIDEST, placeholder=" ...") + _MARKS[x["status"]]
                for x in fits
            ]
            self.rows.append([*(str(fits[0][name]) for name in self.key), *cells])
        self.notes = [f"... and {count - MOST_SERIES:,} more series"] * (count > MOST_SERIES)
        self.notes += not_as_asked(mable).splitlines()

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in self.rows)
        return "\n".join([self.title, *lines, *self.notes])

    def as_html(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            start = f'<{tag} style="text-align: left">'
            return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, body = row("th", self.rows[0]), "".join(row("td", x) for x in self.rows[1:])
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return f"<p>{escape(self.title)}</p>{table}<p>{'<br>'.join(map(escape, self.notes))}</p>"


def not_as_asked(mable: pl.DataFrame) -> str:
    """How many rows fell back or failed, and the first few with their notes. Empty if none did."""
    rows = mable.filter(pl.col("status").is_in(["fallback", "failed"]))
    counts = [f"{n:,} {status}" for status, n in sorted(rows["status"].value_counts().rows())]
    lines = [f"Not as asked: {' and '.join(counts)}. glance() has every note."] if counts else []
    names = mable.columns[: mable.columns.index("model") + 1]
    for row in rows.head(MOST_NOTES).to_dicts():
        lines.append(f"  {', '.join(f'{x}={row[x]}' for x in names)}: {row['note']}")
    return "\n".join(lines)
