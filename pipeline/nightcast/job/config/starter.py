"""A first config for a table."""

import os
import re
from typing import Any

from nightcast.errors import InputError, without_passwords
from nightcast.job.database.connection import SQLITE, check_url, is_database, sqlite_file
from nightcast.job.database.query import scan_query
from nightcast.job.output.locations import open_table
from nightcast.job.storage.folders import is_url
from nightcast.options import MAX_HORIZON
from nightcast.processes.progress import Progress, Stage, unwatched
from nightcast.series import Guess, guess_layout, refusing_unreadable

_ALWAYS_SHOWN = ("key", "index", "response")
_HINTS = {
    "interval": "detected",
    "period": "steps in a season, from the interval",
    "gaps": 'or "zero", if no row means that nothing happened',
    "duplicates": 'or "sum", "mean", "last"',
}
_OTHER_SECTIONS = """
[models.arima]  # automatic ARIMA; add a section for each further model

[models.auto]  # the most accurate kind
{regressors}# holidays = "DE"  # a country's public holidays; needs the holidays extra

[forecast]
{horizon}
levels = [80, 95]
{lower}
final = "auto"  # the model of final.parquet, or "best"
# overrides = "overrides.csv"  # a planner's own figures

[accuracy]
origins = 1  # scores a forecast of the last `horizon` points; 0 skips that

[output]
path = "out"  # relative paths start at this file
report = true  # writes report.html with each run
"""


def starter_config(
    data: str,
    query: str | None = None,
    encoding: str | None = None,
    progress: Progress = unwatched,
    **given: Any,
) -> str:
    """A commented config that runs as it is, wherever it is saved."""
    if is_database(data) != bool(query):
        raise InputError('A database and --query go together: --query "select * from sales".')
    if query:
        check_url(data)
    if file := sqlite_file(data):
        data = SQLITE + os.path.abspath(os.path.expanduser(file))
    location = data if is_url(data) else os.path.abspath(os.path.expanduser(data))
    with refusing_unreadable(location):
        table = (
            scan_query(location, query, given.get("key") or (), None)
            if query
            else open_table(location, encoding)
        )
        guess = guess_layout(table, lambda doing: progress(Stage(doing)), **given)
    source = {
        "path": _less_passwords(location) if query else location,
        "query": query,
        "encoding": encoding,
    }
    lines = [f"{name} = {_toml(value)}" for name, value in source.items() if value]
    lines = ["[input]", *lines, *_layout_lines(guess)]
    return "\n".join(lines) + "\n" + _OTHER_SECTIONS.format(**_choices(guess))


def _less_passwords(url: str) -> str:
    """A config is often shared, so a password is left to the environment."""
    return re.sub(r":\*{3}(?=@)|(?<=[?&])\w+=\*{3}&?", "", without_passwords(url)).rstrip("?&")


def _choices(guess: Guess) -> dict[str, str]:
    """Only a regressor whose future is in the table is turned on."""
    known = {name: steps for name, steps in guess.others.regressors.items() if steps}
    unknown = tuple(name for name in guess.others.regressors if name not in known)
    regressors = f"regressors = {_toml(tuple(known))}  # their future is in the table\n" * bool(
        known
    )
    if unknown:
        regressors += (
            f"# regressors = {_toml((*known, *unknown))}\n"
            "# To use those too, give their future values. A column that is not known in advance,\n"
            "# such as a count of customers, flatters a backtest and cannot help a forecast.\n"
        )
    horizon = "# horizon = 12  # steps ahead; by default two periods, such as 14 days"
    if known:
        horizon = f"horizon = {min(*known.values(), MAX_HORIZON)}  # as far as the regressors go"
    lower = (
        "lower = 0  # no value is negative"
        if guess.is_never_negative
        else "# lower = 0  # no forecast goes below this"
    )
    return {"regressors": regressors, "horizon": horizon, "lower": lower}


def _layout_lines(guess: Guess) -> list[str]:
    layout = guess.layout.model_copy(update={"attributes": guess.others.attributes})
    needed = layout.model_dump(exclude_defaults=True)
    values = {**layout.model_dump(), "interval": guess.interval, "period": guess.period}
    comments = {"key": f"{len(guess.survey.lengths):,} series"}
    if guess.other_responses:
        comments["response"] = "or " + ", ".join(map(_toml, guess.other_responses[:8]))
    comments.update({name: f"CHECK: {doubt}" for name, doubt in guess.doubts.items()})
    lines = []
    for name, value in values.items():
        line = f"{name} = {_toml(value)}"
        if name in _ALWAYS_SHOWN or name in needed:
            lines.append(f"{line}  # {comments[name]}" if name in comments else line)
        elif name == "time_zone" and name in comments:
            lines.append(f'# time_zone = "Europe/Berlin"  # {comments[name]}')
        elif name in _HINTS:
            lines.append(f"# {line}  # {_HINTS[name]}")
    return lines


def _toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    escaped = re.sub(r'["\\]', r"\\\g<0>", value)
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
