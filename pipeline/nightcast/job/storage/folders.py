"""A folder of files, on a disk or in a bucket."""

import errno
import json
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location) is not None


def is_s3(location: str) -> bool:
    return location.startswith("s3://")


@dataclass(frozen=True)
class Folder(ABC):
    """It holds only its address, so that it can be sent to a worker."""

    location: str

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.address(name))

    def address(self, name: str) -> str:
        return f"{self.location.rstrip('/')}/{name}"

    def read_json(self, name: str) -> Any:
        """The file's value, or None if there is no such file."""
        content = self.read(name)
        return None if content is None else json.loads(content)

    def scan(self, *names: str) -> pl.LazyFrame:
        """These Parquet files, end to end."""
        return pl.scan_parquet(
            [self.address(name) for name in names],
            glob=False,
            hive_partitioning=False,
            **self.scan_options(),
        )

    def scan_options(self) -> dict[str, Any]:
        """What polars needs to reach the folder."""
        return {}

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

    @abstractmethod
    def write(self, name: str, content: bytes) -> None:
        """Write a file that is whole or absent after any crash."""

    @abstractmethod
    def names(self) -> list[str]:
        """The files and folders directly inside."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file if it exists, and the folders that this leaves empty."""

    @abstractmethod
    def remove_all(self) -> None:
        """Remove the folder with all that it holds."""

    @abstractmethod
    def adopt(self, directory: Path) -> None:
        """Make a local directory's files those of this folder, which must not exist yet."""


class LocalFolder(Folder):
    @property
    def path(self) -> Path:
        return Path(self.location)

    def read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        partial = self.path / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(content)
            sync(partial)
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.is_dir() else []

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)
        for parent in Path(name).parents:
            with suppress(OSError):
                (self.path / parent).rmdir()

    def remove_all(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def adopt(self, directory: Path) -> None:
        for path in [*directory.rglob("*"), directory]:
            sync(path)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        directory.rename(self.path)
        sync(self.path.parent)
        sync(self.path.parent.parent)  # the parent may be new too


def sync(path: Path) -> None:
    """Put a file's content, or a directory's names, on the disk itself."""
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows flushes only what is open for writing, which a folder never is.
        if not (is_folder and error.errno in (errno.EACCES, errno.EBADF, errno.EINVAL)):
            raise
