"""What each line of the planner's file did."""

from nightcast.report.labels import counted
from nightcast.report.markup import Content, element, table
from nightcast.report.overrides import MOST_LINKS, Line, accounts_of
from nightcast.report.run import Row, Run


def overrides(run: Run, lines: list[Line], embedded: list[Row]) -> Content:
    if not lines:
        return None
    by_rank = {row["rank"]: row for row in embedded}
    rows = (
        [
            _what(line),
            _series(run, line, by_rank),
            _dates(run, line),
            *(
                run.figure(line.account[x] if line.account["steps"] else None)
                for x in ("baseline", "value")
            ),
        ]
        for line in lines
    )
    note = "Before and After are the totals that a line covers, without any later line."
    if (count := len(accounts_of(run))) > len(lines):
        note += f" Of {count:,} lines, these have warnings or moved most. run.json has them all."
    headings = ["Override", "Series", "Dates", "Before", "After"]
    return [
        element("h2", "Overrides", id="overrides"),
        element("div.card", table(headings, rows, texts=3), element("p.note", note)),
    ]


def _what(line: Line) -> Content:
    account = line.account
    warning = account.get("warning")
    return [
        element("b", account["comment"]) if account["comment"] else None,
        element("small.below", f"Line {account['line']}"),
        element("span.tag.warning", f"It {warning}") if warning else None,
    ]


def _series(run: Run, line: Line, embedded: dict[int, Row]) -> Content:
    count = line.account["series"]
    listed = [embedded[rank] for rank in line.ranks[:MOST_LINKS] if rank in embedded]
    if count == len(listed) == 1:
        return run.listing(listed, count)
    named = ", ".join(f"{name} {text}" for name, text in line.labels.items())
    links = element("small.below", run.listing(listed, count)) if listed else None
    return [counted(count, "series") if count else "None", f": {named}" if named else None, links]


def _dates(run: Run, line: Line) -> str:
    if line.times:
        return run.clock.span(line.times[0], line.times[-1])
    return run.clock.length(line.account["steps"]) if line.account["steps"] else "None"
