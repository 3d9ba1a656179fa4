"""Decode a text file into UTF-8 with Unix line ends."""

import codecs
import re

from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.reading.errors import TableError

# Byte order marks. UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Accented letters in UTF-8, or a run of high bytes, which only another script gives.
_NOT_WESTERN = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|[\x80-\x9f\xa1-\xff]{4}")
_WEB_PAGE = re.compile(r"\s*<(!doctype|!--|\?xml|html|head|body|meta|script|title|div|form|h1)", re.I)
_DOS_END_OF_FILE = b"\x1a"


def preview(start: bytes, encoding: str | None = None) -> str:
    """The first bytes of a file as text, good enough to tell what the file is."""
    try:
        text = codecs.getincrementaldecoder(_marked_encoding(start) or "utf-8")().decode(start)
    except UnicodeError:
        text = start.decode(_marked_encoding(start) or encoding or "cp1252", errors="replace")
    return text.lstrip("\ufeff")


def refuse_web_page(name: str, start: bytes) -> None:
    if _WEB_PAGE.match(preview(start[:2048])):
        raise InputError(
            f"{name} is a web page (HTML), not data. A failed download often saves the login page "
            "under the data file's name. Log in and download it again."
        )


def check_encoding(encoding: str) -> None:
    try:
        b"0000".decode(encoding, errors="replace")
    except (LookupError, ValueError) as error:
        raise InputError(
            f"Unknown encoding {encoding!r}. Give {read_option(encoding=...)} a name such as cp1250."
        ) from error


def to_utf8(name: str, data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text, and whether its code page had to be assumed."""
    refuse_web_page(name, data)
    marked = _marked_encoding(data)
    assumed = False
    if marked or not data.isascii():
        try:
            text = data.decode(marked or "utf-8")
        except UnicodeError as error:
            if marked:
                raise InputError(f"{name} is not valid {marked}: it is damaged or cut off.") from error
            if encoding is None and (odd := _NOT_WESTERN.search(data)):
                raise _undecodable(name, data, getattr(error, "start", odd.start()), "cp1252") from error
            text = _from_code_page(name, data, encoding or "cp1252")
            assumed = encoding is None
        data = text.replace("\ufeff", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(_DOS_END_OF_FILE)
    if (at := data.find(b"\0")) >= 0:
        raise TableError(name, "binary data in a text file. The file is damaged.", _line(data, at))
    return data, assumed


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte order mark shows, or UTF-16 if every other byte is mostly zero."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 2 * letters.count(0):
            return encoding
    return None


def _from_code_page(name: str, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(name, data, error.start, encoding) from error


def _undecodable(name: str, data: bytes, at: int, encoding: str) -> InputError:
    problem = (
        f"the text looks like neither UTF-8 nor {encoding}. "
        f"Name its encoding with {read_option(encoding=...)}, or save it as UTF-8."
    )
    return TableError(name, problem, _line(data, at))


def _line(data: bytes, at: int) -> int:
    return data.count(b"\n", 0, at) + 1
