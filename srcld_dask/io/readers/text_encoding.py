"""Text in whichever encoding an editor, an instrument or Windows saved it."""

import codecs
import locale
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from typing import TextIO

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike
from srcld_dask.io.readers.file_access import SourceFile, check_whole_read

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_JAPANESE_MICRONS = "\N{GREEK SMALL LETTER MU}m".encode("cp932")
_SAMPLE_BYTES = 2**16


def read_text(path: PathLike) -> str:
    """The text of a file in any usual encoding, with every line ending as ``\\n``."""
    file = SourceFile.at(path)
    check_whole_read(file.name, "a text file", 2 * file.size)
    with file.open() as handle:
        text = decode_text(handle.read())
    if "\0" in text:
        raise SrcldError(f"{file.name} is not a text file. Save it as plain text or CSV.")
    return text


def guessed_code_page(path: PathLike) -> str | None:
    """The code page that `read_text` takes for a file that is not Unicode."""
    with SourceFile.at(path).open() as handle:
        encoding = _encoding(handle.read())
    return None if encoding.startswith("utf") else encoding


@contextmanager
def open_text(file: SourceFile, form: str) -> Iterator[TextIO]:
    """Stream a long file's lines. Its encoding is judged by its start."""
    with file.open(form) as handle:
        encoding = _encoding(handle.read(_SAMPLE_BYTES))
        handle.seek(0)
        with TextIOWrapper(handle, encoding, errors="replace") as text:
            yield text


def decode_text(raw: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else as a Windows code page."""
    text = raw.decode(_encoding(raw), errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined end to end keep their marks, and old Windows programs pad the end.
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:4096].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.utf_8_decode(raw, "strict", True)
    except UnicodeDecodeError:
        # On Windows, the user's own code page is the likeliest.
        local = locale.getencoding()
        page = local if local.startswith("cp") and local != "cp65001" else "cp1252"
        return "cp932" if _JAPANESE_MICRONS in raw else page
    return "utf-8"
