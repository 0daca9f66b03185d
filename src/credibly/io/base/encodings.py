"""Finds a text file's encoding, and streams the file as UTF-8 with plain line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from credibly.errors import InputError
from credibly.io.base.files import open_bytes, reading
from credibly.io.base.findings import Note, Topic
from credibly.io.base.limits import MB
from credibly.io.base.options import flag
from credibly.io.base.text import quoted

_PASS = "pass --encoding"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x80-\xffA-Za-z]{0,40}")
# Western text has single accents among plain letters, and no symbols inside its words.
_SIGN = "[¡-ª¬-º¼-ÿŠšŒœŽžŸ\u201a]"  # what cp1252 adds to ASCII, less its spaces and quotes
_NOT_WESTERN = re.compile(
    "[\ufffd¨¯\u00b8¤¦¬¶÷ƒ\u02c6\u02dc†‡]|[^\\W\\d_][£¥¹³¼¾¿±¡¢©«»\u201a][^\\W\\d_]|"
    f"{_SIGN}{{3}}|(?<![A-Za-z]){_SIGN}{{2}}(?![A-Za-z])"
)
_SAMPLE_BYTES = 250_000
_OTHER_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")


def _blocks(path: Path) -> Iterator[bytes]:
    with reading(path), open_bytes(path) as file:
        while block := file.read(MB):
            yield block


def _first_fault(path: Path) -> tuple[int, bytes, bool] | None:
    """Where UTF-8 first fails: the line, the bytes around, and whether UTF-8 letters came first."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    seen_letters = False
    for count, block in enumerate(_blocks(path)):
        if block.isascii() and not decoder.getstate()[0]:
            continue
        try:
            decoder.decode(block, final=len(block) < MB)
        except UnicodeDecodeError as error:
            earlier = zip(range(count), _blocks(path), strict=False)
            line = sum(b.count(b"\n") for _, b in earlier) + block[: error.start].count(b"\n") + 1
            return line, error.object[max(error.start - 20, 0) :], seen_letters or _has_utf8(block)
        seen_letters = True
    return None


def _has_utf8(block: bytes) -> bool:
    words = _FOREIGN_WORD.findall(block[:_SAMPLE_BYTES])
    return any(len(word) < 40 and "\ufffd" not in word.decode(errors="replace") for word in words)


def _code_page(
    name: str, place: str, around: bytes, mixed: bool, remedy: str = _PASS
) -> tuple[str, list[str]]:
    """Western Windows text with a note, or else an error that shows a word in several pages."""
    words = _FOREIGN_WORD.findall(around[:_SAMPLE_BYTES])
    word = words[0]
    western = " ".join(word.decode("cp1252", errors="replace") for word in words)
    if not mixed and not _NOT_WESTERN.search(western):
        note = Note(
            f"{name} is not UTF-8, and is read as Western Windows text (cp1252): {place} "
            f"has {quoted(word.decode('cp1252'))}. If that is wrong, {remedy}."
        )
        return "cp1252", [note.about(Topic.GUESSED_ENCODING)]
    readings = [(page, word.decode(page, errors="replace")) for page in _OTHER_PAGES]
    choices = [f"{quoted(text)} in {page}" for page, text in readings if "\ufffd" not in text]
    fault = "mixes UTF-8 with another encoding" if mixed else "is not UTF-8"
    raise InputError(
        f"{name} {fault}: {place} has {', '.join(choices) or word}. "
        f"Save it as UTF-8, or name its encoding, as in {flag('encoding', 'cp1250')}."
    )


def detect_encoding(path: Path, given: str | None, remedy: str = _PASS) -> tuple[str, list[str]]:
    """The encoding, and a note if it had to be assumed. A byte-order mark outranks `given`."""
    start = next(_blocks(path), b"")[:4096]
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, []
    if given:
        return codecs.lookup(given).name, []
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
            return encoding, []
    if len(_CONTROL.findall(start)) > max(len(start) // 20, 4):
        raise InputError(
            f"{path.name} is not text, a workbook or Parquet. Save it as CSV, Excel or Parquet."
        )
    if (fault := _first_fault(path)) is None:
        return "utf-8", []
    line, around, mixed = fault
    return _code_page(path.name, f"line {line}", around, mixed, remedy)


def decode_texts(cells: list[bytes], given: str | None, name: str) -> tuple[list[str], list[str]]:
    """A column's texts, as UTF-8 if they are that, and a note if the encoding was assumed."""
    with suppress(UnicodeError):
        return [cell.decode() for cell in cells], []
    encoding, notes = (given, []) if given else _code_page(name, "it", b" ".join(cells), False)
    return [cell.decode(encoding, errors="replace") for cell in cells], notes


def utf8_blocks(path: Path, encoding: str) -> Iterator[bytes]:
    """The file in pieces, without a byte-order mark, each line ending in a line feed."""
    decoder = codecs.getincrementaldecoder("utf-8-sig" if encoding == "utf-8" else encoding)()
    after_return, last = False, b"\n"
    try:
        for count, block in enumerate(_blocks(path)):
            if not (encoding == "utf-8" and count and block.isascii() and last.isascii()):
                last, block = block[-1:], decoder.decode(block).encode()
            if after_return:
                block = block.removeprefix(b"\n")
            after_return = block.endswith(b"\r")
            yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        near = getattr(error, "object", b"")[max(start - 15, 0) : start + 15]
        raise InputError(
            f"{path.name} is not valid {encoding} near {near!r}. Save it as UTF-8, or name its "
            f"encoding, as in {flag('encoding', 'cp1252')}."
        ) from None
