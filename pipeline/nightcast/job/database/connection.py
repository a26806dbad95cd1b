"""Reaching PostgreSQL or SQLite through ADBC, without ever showing a password."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, unquote

from nightcast.errors import (
    InputError,
    JobError,
    passwords_in,
    replace_passwords,
    without_passwords,
)

SQLITE = "sqlite:///"
CONNECT_SECONDS, BUSY_SECONDS = 30, 60
# SQLSTATE classes that no retry mends: a wrong query or name, no privilege, a view in the way
_MISTAKES = ("42", "3F", "3D", "28", "22", "0A", "25", "2B")
_REFUSED = (
    "password authentication failed|no password supplied|does not exist|invalid .*URI"
    "|file is not a database|readonly database"
    # An error among a query's rows comes through Arrow, without its state.
    "|division by zero|invalid input (syntax|value)|out of range|field overflow|more than one row"
    "|invalid byte sequence|has no equivalent in encoding"
)
_LOCK_STATES = ("55P03", "40P01")  # a lock timeout, and a deadlock
_OTHER_FORMS = r"(?i)^jdbc:|(^|[\s;])(password|pwd|dbname)\s*="


class LockedError(JobError):
    """Another session held a table for longer than we would wait."""


def is_database(location: str) -> bool:
    """Including forms that `check_url` refuses, which must not be taken for a folder's name."""
    is_ours = location.startswith(("postgresql://", "postgres://", "sqlite:"))
    return is_ours or bool(re.search(_OTHER_FORMS, location))


def sqlite_file(url: str) -> str | None:
    return url.removeprefix(SQLITE) if url.startswith(SQLITE) else None


def check_url(url: str) -> None:
    """A stray @ would have part of a password taken for the host, and so shown."""
    if url.startswith("sqlite:"):
        if not sqlite_file(url):
            raise InputError('Write "sqlite:///file.db", or with four slashes for a full path.')
    elif not url.startswith(("postgresql://", "postgres://")):
        raise InputError(
            "A JDBC or key=value connection string cannot be used. Write a URL: "
            '"postgresql://user@host:5432/db", with the password in PGPASSWORD.'
        )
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
        cause = str(error)
        for secret in _passwords(url):
            cause = cause.replace(secret, "***")
        cause, shown = " ".join(cause.split())[:400], without_passwords(url)
        state = getattr(error, "sqlstate", None) or ""
        is_mistake = state.startswith(_MISTAKES) or (not state and re.search(_REFUSED, cause))
        if is_mistake:
            raise InputError(f"The database {shown} refused: {cause}") from None
        kind = LockedError if state in _LOCK_STATES else JobError
        raise kind(f"The database {shown} failed: {cause}") from None


def _for_libpq(url: str) -> str:
    """With the password escaped, as people seldom do, and a limit on waiting for a dead host.

    The driver takes all text for UTF-8, so the server must convert it.
    """
    url = replace_passwords(url, _escaped)
    url += f"{'&' if '?' in url else '?'}client_encoding=UTF8"
    if "connect_timeout" in url or "PGCONNECT_TIMEOUT" in os.environ:
        return url
    return f"{url}&connect_timeout={CONNECT_SECONDS}"


def _escaped(password: str) -> str:
    return quote(unquote(password), safe="")


def _passwords(url: str) -> list[str]:
    """As the driver may repeat them, with nothing around them to show what they are."""
    forms = [form for each in passwords_in(url) for form in (each, unquote(each), _escaped(each))]
    return sorted(filter(None, [*forms, os.environ.get("PGPASSWORD")]), key=len, reverse=True)
