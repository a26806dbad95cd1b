"""From a config file's text, and `--set` flags, to nested tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from nightcast.errors import InputError, without_passwords
from nightcast.series import read_text

_MAX_BYTES = 1_000_000


def read_tables(path: str | Path, settings: list[str]) -> dict[str, Any]:
    tables = _parse(_read(Path(path)), path)
    for setting in settings:
        _apply(setting, tables)
    return tables


def _read(path: Path) -> str:
    hint = "`nightcast init DATA` prints a config for a table."
    if not path.exists() or path.is_dir():
        raise InputError(f"There is no config file at {path}. {hint}")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large to be a config. {hint}")
    return re.sub(r"\r\n?", "\n", read_text(path))


def _parse(text: str, path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None


def _advice(text: str, error: Exception) -> str:
    """The line at fault, and the fix for the mistakes that people make most."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        fix = 'Replace the curly quotes with straight ones (").'
    elif "\u00a0" in line:
        fix = "Replace the non-breaking spaces with ordinary ones."
    elif "\\" in line:
        fix = "Put text that holds a backslash in single quotes."
    else:
        fix = 'Write each option once, as name = value, with text in "quotes".'
    return f" The line is {without_passwords(line)[:80]!r}. {fix}" if line else f" {fix}"


def _apply(setting: str, tables: dict[str, Any]) -> None:
    name, equals, text = setting.partition("=")
    *sections, option = _dotted_name(name) or [""]
    if not equals or not sections:
        raise InputError(
            f"Cannot read --set {setting!r}. Write section.option=value, as in forecast.horizon=6."
        )
    table = tables
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot apply --set {setting!r}: {section!r} is not a section.")
    table[option] = _value(text.strip())


def _dotted_name(name: str) -> list[str]:
    """The parts of a name as TOML reads it, so that `models."my model".p` has three."""
    try:
        level: Any = tomllib.loads(f"{name} = 0")
    except (ValueError, RecursionError):
        return []
    parts = []
    while isinstance(level, dict) and len(level) == 1:
        [(part, level)] = level.items()
        parts.append(part)
    return parts


def _value(text: str) -> Any:
    """A TOML value, or else plain text: a shell has usually taken the quotes away."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
