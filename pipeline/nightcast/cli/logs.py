"""Log lines on standard error, as text or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from enum import StrEnum

from nightcast.cli.text import printable
from nightcast.errors import without_passwords


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            # Looked up each time, since the progress bar puts its own stream there.
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            text = f"{record.levelname.capitalize()}: {text}"
        entries = [self.formatException(record.exc_info), text] if record.exc_info else [text]
        return "\n".join(map(_entry, entries))


def _entry(text: str) -> str:
    """A key may hold a line break, and what follows it must not pass for an entry of its own."""
    return printable(without_passwords(text)).replace("\n", "\n  | ")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", "message"),
            "message": without_passwords(record.getMessage()),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = without_passwords(self.formatException(record.exc_info))
        return json.dumps(entry, allow_nan=False)


def start_logging(log_format: LogFormat = LogFormat.TEXT) -> None:
    """Libraries' warnings take the same form as our own lines."""
    handler = _Handler()
    handler.setFormatter(_JsonFormatter() if log_format == LogFormat.JSON else _TextFormatter())
    root = logging.getLogger()
    root.handlers = [*(old for old in root.handlers if not isinstance(old, _Handler)), handler]
    logging.getLogger("nightcast").setLevel(logging.INFO)
    logging.captureWarnings(log_format == LogFormat.JSON)
