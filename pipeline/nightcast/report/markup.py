"""Building HTML in which every string is text unless it was built here."""

import html
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

MOST_GROUPS = 8  # rows in a table of an attribute's values


class Html(str):
    """Markup that is safe to put in the page as it is."""


Content = str | Iterable["Content"] | None


def element(tag: str, /, *children: Content, **attributes: object) -> Html:
    """`tag` may carry classes, as in `p.note`. An attribute's `_` is written as `-`."""
    name, *classes = tag.split(".")
    named = {"class": " ".join(classes)} | attributes if classes else attributes
    written = "".join(
        f' {key.replace("_", "-")}="{html.escape(str(value))}"' for key, value in named.items()
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def join(content: Content) -> Html:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return Html(html.escape(content))
    return Html("".join(map(join, content or ())))


def card(title: str, lead: Content, *children: Content) -> Html:
    return element("div.card", element("h3", title), lead and element("p.note", lead), children)


def section(name: str, title: str | None, *children: Content) -> Html:
    """Nothing, if it has nothing to say."""
    if not (body := join(children)):
        return body
    return Html(f'<section id="{name}">{join(title and element("h2", title))}{body}</section>')


def pairs(kind: str, entries: Iterable[tuple[Content, Content]]) -> Html:
    """Names with their values, as `facts`, or with their meanings, as `terms`."""
    rows = (element("div", element("dt", name), element("dd", value)) for name, value in entries)
    return element(f"dl.{kind}", rows)


def tabs(lead: str, panels: Mapping[str, Content]) -> Html:
    """Under a title such as "Totals by", the first panel shows, and a button brings another."""
    if len(panels) == 1:
        [(name, body)] = panels.items()
        return join([element("h3", f"{lead} {name}"), body])
    buttons = (
        element("button", name, type="button", aria_pressed=str(place == 0).lower())
        for place, name in enumerate(panels)
    )
    choices = element("div.choices", element("h3", lead), buttons, role="group", aria_label=lead)
    bodies = (
        element("div.panel", body, **({"hidden": ""} if place else {}))
        for place, body in enumerate(panels.values())
    )
    return element("div.tabs", choices, bodies)


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]], texts: int = 1) -> Html:
    """The first `texts` columns are set left, and the others right."""

    def line(tag: str, cells: Sequence[Content]) -> Html:
        kinds = (tag if place < texts else f"{tag}.number" for place in range(len(cells)))
        return element("tr", map(element, kinds, cells))

    body = element("tbody", (line("td", row) for row in rows))
    return element("div.scroll", element("table", element("thead", line("th", headings)), body))


def groups_note(count: int) -> Html | None:
    """Says so, if a table of so many groups has been cut short."""
    said = f"These are the {MOST_GROUPS} largest of {count:,}."
    return element("p.note", said) if count > MOST_GROUPS else None


def to_json(value: Any) -> Html:
    """With no `<`, so that no text can end the script element that holds it."""
    return Html(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))
