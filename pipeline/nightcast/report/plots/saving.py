"""Writing a chart to a file, with no network."""

import json
from pathlib import Path
from typing import Any

from nightcast.errors import InputError
from nightcast.report.markup import to_json
from nightcast.report.plots.extra import Chart, require

_FORMATS = (".png", ".svg", ".html")


def save(chart: Chart, path: str | Path) -> None:
    """As PNG, SVG or HTML, by the file's ending. The HTML opens offline."""
    path = Path(path).expanduser()
    ending = path.suffix.lower()
    if ending not in _FORMATS:
        raise InputError(f"Cannot save a plot as {path.name!r}. End it in .png, .svg or .html.")
    converter, spec = require("vl_convert"), chart.to_dict()
    if ending == ".png":
        content = converter.vegalite_to_png(spec, scale=2)
    elif ending == ".svg":
        content = converter.vegalite_to_svg(spec).encode()
    else:
        content = _page(converter.javascript_bundle(), spec).encode()
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another file.") from None


def _page(bundle: str, spec: dict[str, Any]) -> str:
    options = json.dumps({"renderer": "svg", "actions": False})
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>nightcast</title>'
        f'<link rel="icon" href="data:,"><div id="chart"></div><script>{bundle}</script>'
        f'<script>vegaEmbed("#chart", {to_json(spec)}, {options});</script></html>'
    )
