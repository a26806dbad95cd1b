"""Text files in the encodings that people save them in."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from nightcast.errors import InputError
from nightcast.series.reading.unreadable import refusing_unreadable, unreadable

_GZIP = b"\x1f\x8b"
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# Windows-1252 decodes nearly any bytes. Other scripts come out as long runs of accented letters,
# and UTF-8 as pairs that start with one of a few.
_GARBLED = re.compile("[^\x00-\x7f]{4}|[ÂÃ][\xa0-\xbf]|â€")
_ADVICE = 'Save it as UTF-8, or set input.encoding, such as "cp1251", "gbk" or "shift_jis".'
_END_OF_FILE = "\x1a"


def read_text(path: str | Path, given: str | None = None) -> str:
    """A file's text with plain newlines: as given, or in UTF-8, UTF-16 or Windows-1252.

    It may be gzipped. A byte-order mark overrules what is given.
    """
    with refusing_unreadable(str(path)):
        data = Path(path).read_bytes()
    if data.startswith(_GZIP):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise unreadable(str(path), error) from error
    for encoding in _likely_encodings(data, given):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise InputError(f"The encoding {encoding!r} is not known. {_ADVICE}") from None
        if _CONTROL.search(text):
            continue
        text = re.sub("\r+\n?", "\n", text).lstrip("\ufeff").rstrip(_END_OF_FILE)
        if encoding == "cp1252" and not given and (garbled := _GARBLED.search(text)):
            line = text.count("\n", 0, garbled.start()) + 1
            raise InputError(
                f"{path} mixes encodings, or is in one other than UTF-8, UTF-16 and Windows-1252: "
                f"see line {line}. {_ADVICE}"
            )
        return text
    raise InputError(
        f"{path} is not text in {given or 'UTF-8, UTF-16 or Windows-1252'}. Check that it is the "
        f"right file. {_ADVICE}"
    )


def is_plain_utf8(path: Path) -> bool:
    """Whether polars can stream the file as it is, with nothing for `read_text` to mend."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while block := file.read(1 << 20) + file.readline(1 << 20):
                decoder.decode(block)
                if b"\0" in block or b"\x1a" in block or block.count(b"\r") > block.count(b"\r\n"):
                    return False
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def _likely_encodings(data: bytes, given: str | None) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    if given:
        return [given]
    # Digits and separators in unmarked UTF-16 leave every other byte zero.
    head = data[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return [encoding]
    return ["utf-8", "cp1252"]
