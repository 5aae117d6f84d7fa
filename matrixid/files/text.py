"""Open a user's text file in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from matrixid.errors import InputError, suggest

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = ["cp1252", "cp1250", "cp1254", "cp1257", "cp850", "mac_roman"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]


def require_file(path: Path) -> Path:
    """Refuse what is absent, and the devices and pipes that could be read for ever."""
    try:
        if path.is_file():
            return path
        if path.exists():
            raise InputError(f"{str(path)!r} is not an ordinary file. Name a file.")
        beside = [each.name for each in path.parent.glob("*") if each.suffix == path.suffix]
    except OSError as error:
        raise InputError(f"Cannot open {str(path)!r}: {error.strerror}. Check the path.") from None
    remedy = suggest(path.name, sorted(beside)) if beside else "Check the path."
    raise InputError(f"There is no file {str(path)!r}. {remedy}")


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        yield from iter(lambda: stream.read(1 << 20), b"")


def find_encoding(path: Path, notes: list[str], expected: Collection[str] = ()) -> str:
    """The file's encoding. Words `expected` in the file help to tell code pages apart."""
    start = next(chunks(path), b"")
    encoding = _unicode_form(start)
    if encoding == "utf-8-sig" and b"\0" in start:
        raise InputError(f"{path.name} is not a text file. Save it as UTF-8 text.")
    if _decodes(path, encoding):
        return encoding
    if encoding != "utf-8-sig" or start.startswith(codecs.BOM_UTF8):
        raise InputError(f"{path.name} is cut short or mixes encodings. Save it again as UTF-8.")
    if line := _stray_byte(start):
        raise InputError(f"{path.name}, line {line}: a byte is not UTF-8 like the rest. Retype it.")
    for page in _code_pages(start, expected):
        if _decodes(path, page):
            notes.append(f"{path.name} is not Unicode, and was read in the code page {page}.")
            return page
    raise InputError(f"{path.name} is in an unknown encoding. Save it as UTF-8.")


def _unicode_form(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each digit and Latin letter.
    even, odd = start[:4096:2], start[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8-sig"


def _decodes(path: Path, encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(chunks(path), encoding):
            pass
    except UnicodeError:
        return False
    return True


def _stray_byte(start: bytes) -> int | None:
    """The line of the first bad byte, if the text has more UTF-8 letters than chance explains."""
    text = start.decode(errors="replace")
    bad = text.count("\ufffd")
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    return (
        text.count("\n", 0, text.index("\ufffd")) + 1 if 0 < 2 * bad <= good and good > 3 else None
    )


def _code_pages(start: bytes, expected: Collection[str]) -> list[str]:
    """Code pages, the likeliest first."""
    pages = _WESTERN + _OTHER_SCRIPTS
    if re.search(rb"[\x80-\xff]{4}", start):  # accented Latin letters come singly
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[\x40-\xff]{2,}", start[:65536]))
        pages = [each.encoding for each in from_bytes(words, cp_isolation=pages)] + pages
    foreign = [word for word in expected if not word.isascii()][:100]

    def found(page: str) -> int:
        text = start.decode(page, "replace")
        return sum(word in text for word in foreign)

    return sorted(pages, key=found, reverse=True) if foreign else pages
