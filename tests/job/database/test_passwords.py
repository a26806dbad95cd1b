"""However a password is written, it is shown and stored nowhere."""

import pytest

from job.database.conftest import Database
from job.support import nightcast
from nightcast.errors import without_passwords


@pytest.mark.parametrize(
    ("form", "secret"),
    [
        ("postgresql://me:{}@db/shop", "a@b c"),
        ("postgresql://me:{}@db/shop", "12/a b"),
        ("Cannot read postgresql://me:{}@db/shop", "2024 summer"),
        ("Cannot read https://me:{}@db/shop", "12/ab"),
        ("oracle+cx://me:{}@db/shop", "ab"),
        ("postgresql://db/shop?password={}&user=me", "a b&c"),
        ("postgresql://me@db:5432/shop?password={}", "a@b"),
        ("Cannot read 'postgresql://db/shop?sslpassword={}'. Mend it.", "a b"),
        ("Cannot read https://db/x?password={} at all.", "ab"),
        ("host=db password={} user=me", "ab"),
        ("host=db password = {} user=me", r"'a \' b'"),
        ("jdbc:sqlserver://db:1433;user=me;password={};encrypt=true", "a b"),
        ("Driver=x;PWD={};UID=me", "{a;b}"),
        ("jdbc:oracle:thin:me/{}@db:1521/shop", "ab"),
    ],
)
def test_only_the_password_is_hidden(form, secret):
    hidden = form.format("***")
    assert without_passwords(form.format(secret)) == without_passwords(hidden) == hidden


@pytest.mark.parametrize(
    "address",
    [
        "host=127.0.0.1 port=1 password=hunter2",
        "jdbc:postgresql://127.0.0.1:1/db;password=hunter2",
    ],
)
def test_another_kind_of_connection_string_is_refused_unseen(project, address):
    said = [
        project.run(f"{option}={address}", status=2)
        for option in ("input.path", "output.path", "output.database")
    ]
    said.append(nightcast("init", address, "--query", "SELECT 1"))
    assert all("Write a URL" in each.err and "hunter2" not in each.err for each in said)
    assert "hunter2" not in project.run(address, status=2).err


def test_a_password_in_a_parameter_or_a_query_is_not_stored(project, postgresql):
    user, secret = f"user_{postgresql.name}", "hunter2 hunter2&hunter2%"
    postgresql(f"CREATE USER {user} SUPERUSER PASSWORD '{secret}'")
    odd = Database(f"postgresql://{postgresql.url.partition('@')[2]}?password={secret}&user={user}")
    query = (
        "SELECT 'a' AS store, month, 1 AS units FROM generate_series(1, 9) AS month "
        "WHERE 'dbname=shop password=hunter2' != ''"  # as dblink takes it
    )
    settings = f"input.path={odd.url}", f"input.query={query}", odd.setting
    said = project.run(*settings).err + project.run(*settings, "input.query=?", status=2).err
    said += nightcast("init", odd.url, "--query", query.partition("WHERE")[0]).out
    assert "syntax error" in said and f"?user={user}" in said
    assert "hunter2" not in said + str(project.snapshot())


@pytest.mark.parametrize(
    "text",
    [
        "The database postgresql://me@db:5432/shop refused: no role a@b",
        "The database postgresql://me:***@db/shop refused: no role a@b",
        "Cannot reach 'http://minio:9000'. Ask a@b.",
        "No scheduler at tcp://dask:8786 answers a@b",
    ],
)
def test_a_later_at_sign_hides_nothing(text):
    assert without_passwords(text) == text
