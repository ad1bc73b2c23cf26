"""From a file's bytes to its text, within the limits of size."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from expt.errors import InputError, Message

MAX_BYTES = 200_000_000  # of a file, and of what a workbook unpacks to
MAX_ROWS = 1_000_000
SAMPLE_BYTES = 1_000_000  # from which a code page is told
OTHER_SCRIPTS = ["gb18030", "cp1251", "cp932", "cp949", "cp950", "cp1253", "cp1256", "cp874"]
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(str(path), [Message(f"it cannot be read ({error.strerror})", "check the path")]) from None
    if too_large or len(data) > MAX_BYTES:
        raise InputError(str(path), [Message(f"it is over the limit of {MAX_BYTES // 10**6} MB", "give a part of it")])
    return data


def in_parts(path: Path) -> Iterator[bytes]:
    """A file of any size, a megabyte at a time."""
    try:
        with path.open("rb") as file:
            while data := file.read(2**20):
                yield data
    except OSError as error:
        raise InputError(str(path), [Message(f"it cannot be read ({error.strerror})", "check the path")]) from None


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(str(path), [Message(f"it cannot be read ({error.strerror})", "check the path")]) from None


def _encodings(data: bytes) -> list[str]:
    if marked := [name for mark, name in MARKS if data.startswith(mark)]:
        return marked[:1]
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    # Windows-1252 takes almost any bytes, and would garble a UTF-8 file that has one damaged character.
    high = b" ".join(re.findall(rb"[\x80-\xff]+", data[:SAMPLE_BYTES]))
    damaged = high.decode(errors="replace").count("\ufffd")
    if re.search(rb"\xc3[\x80-\xbf]", data) and damaged <= max(2, len(high) // 10):
        return ["utf-8"]
    # Western words have an accent here and there, and those of other scripts are all outside ASCII.
    other = _guessed(data) if damaged and re.search(rb"[\x80-\xff]{4}", high) else []
    return ["utf-8", *other, "cp1252"]


def _guessed(data: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    worded = b"\n".join(line for line in data[:SAMPLE_BYTES].split(b"\n") if not line.isascii())
    return [found.encoding for found in from_bytes(worded, cp_isolation=OTHER_SCRIPTS)]


def with_plain_line_ends(text: str) -> str:
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(start: bytes, subject: str, encoding: str | None = None) -> str:
    """That of a file which starts so, and which may be too long to be decoded at once."""
    for name in [encoding] if encoding else _encodings(start):
        with suppress(UnicodeError, LookupError):
            if "\0" not in codecs.getincrementaldecoder(name)().decode(start).rstrip("\0"):
                return name
    decode(start, subject, encoding)  # which says what is wrong
    return encoding or "utf-8"


def decode(data: bytes, subject: str, encoding: str | None = None, composed: bool = True) -> str:
    """The text, with plain line ends and composed accents. Text that names files must keep its accents as they are."""
    place = ""
    for name in [encoding] if encoding else _encodings(data):
        try:
            text = data.decode(name).rstrip("\0\x1a")
        except UnicodeDecodeError as error:
            line = data[: error.start].count(b"\n") + 1
            place = f" (see line {line})"
            continue
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            text = with_plain_line_ends(text)
            return unicodedata.normalize("NFC", text) if composed else text
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    hint = "save it as CSV or XLSX, or name its code page, as in network.encoding=cp850"
    if not encoding and b"\0" in data and not place:
        raise InputError(
            subject, [Message("it is neither text nor a workbook", "give a file of a kind in docs/formats.md")]
        )
    raise InputError(subject, [Message(f"it is not text in {tried}{place}", hint)])


def parse_json(text: str, subject: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            subject, [Message(f"it is not sound JSON ({error})", "mend it there, or save it again")]
        ) from None


def unescaped(cell: str) -> str:
    """The cell without the apostrophe that keeps a spreadsheet from running the text."""
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell
