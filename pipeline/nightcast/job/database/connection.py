"""Reaching PostgreSQL or SQLite through ADBC, without ever showing a password."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, unquote

from nightcast.errors import InputError, JobError

SQLITE = "sqlite:///"
CONNECT_SECONDS, BUSY_SECONDS = 30, 60
# SQLSTATE classes that no retry mends: a wrong query or name, no privilege, a view in the way
_MISTAKES = ("42", "3F", "3D", "28", "22", "0A", "25", "2B")
_REFUSED = (
    "password authentication failed|no password supplied|does not exist|invalid .*URI"
    "|file is not a database"
    # An error among a query's rows comes through Arrow, without its state.
    "|division by zero|invalid input (syntax|value)|out of range|field overflow|more than one row"
)


def is_database(location: str) -> bool:
    return location.startswith(("postgresql://", "postgres://", "sqlite:"))


def sqlite_file(url: str) -> str | None:
    return url.removeprefix(SQLITE) if url.startswith(SQLITE) else None


def check_url(url: str) -> None:
    """A stray @ would have part of a password taken for the host, and so shown."""
    if url.startswith("sqlite:"):
        if not sqlite_file(url):
            raise InputError('Write "sqlite:///file.db", or with four slashes for a full path.')
    elif re.search(r"://[^:/@]*@.*@|\?\w+=.*@", url):
        raise InputError("In a database's URL, write %40 for an @ in the user's name or after ?.")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def connected(url: str) -> Iterator[Any]:
    """A cursor in one transaction, which is rolled back unless its connection commits."""
    try:
        import adbc_driver_manager
        import adbc_driver_postgresql.dbapi as postgresql
        import adbc_driver_sqlite.dbapi as sqlite
    except ImportError:
        raise InputError(
            "A database needs its drivers. Run: pip install 'nightcast[database]'"
        ) from None
    file = sqlite_file(url)
    try:
        with (
            sqlite.connect(file, autocommit=True)
            if file
            else postgresql.connect(_for_libpq(url)) as connection,
            connection.cursor() as cursor,
        ):
            yield cursor
    except (adbc_driver_manager.Error, OSError) as error:
        cause = " ".join(str(error).split())[:400]
        for secret in _passwords(url):
            cause = cause.replace(secret, "***")
        state = getattr(error, "sqlstate", None) or ""
        is_mistake = state.startswith(_MISTAKES) or (not state and re.search(_REFUSED, cause))
        if is_mistake:
            raise InputError(f"The database {url} refused: {cause}") from None
        raise JobError(f"The database {url} failed: {cause}") from None


def _for_libpq(url: str) -> str:
    """With the password escaped, as people seldom do, and a limit on waiting for a dead host."""
    url = re.sub(
        r"(://[^:/@]*:)(.*)@", lambda m: f"{m[1]}{quote(unquote(m[2]), safe='')}@", url, count=1
    )
    if "connect_timeout" in url or "PGCONNECT_TIMEOUT" in os.environ:
        return url
    return f"{url}{'&' if '?' in url else '?'}connect_timeout={CONNECT_SECONDS}"


def _passwords(url: str) -> list[str]:
    found = re.findall(r"://[^:/@]*:(.*)@", url) + re.findall(r"password=([^&]*)", url)
    forms = [
        form for each in found for form in (each, unquote(each), quote(unquote(each), safe=""))
    ]
    return list(filter(None, [*forms, os.environ.get("PGPASSWORD")]))
