"""A data file as a stream of text, whatever its encoding, line ends or container."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from tunewright.base import limits
from tunewright.base.cancelling import report_progress
from tunewright.base.errors import CaseError
from tunewright.base.findings import Finding
from tunewright.data import concerns
from tunewright.data.encodings import detect_encoding
from tunewright.data.source import Source
from tunewright.data.workbooks import sheet_chunks

_CONTROL_SHARE = 0.05  # text with more control characters than this is a binary file
_CHUNK = 4_000_000
_LOST_BLOCK = "\0" * 24  # a power cut leaves a run of NULs; fewer pad a cell, or end a line
_BYTE_ORDER_MARKS = ("\ufeff", codecs.BOM_UTF8.decode("cp1252"))


class TextFile:
    """`chunks` gives whole lines, each ending in \\n. A spreadsheet comes as tab-separated text."""

    def __init__(self, path: Path, source: Source) -> None:
        self.path, self.source, self.size = path, source, path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_CHUNK // 8)
        self.is_spreadsheet = head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        self.findings: list[Finding] = []
        self.encoding = "spreadsheet"
        if self.size > limits.DATA_BYTES:
            raise CaseError(
                f"the file is larger than the limit of {limits.DATA_BYTES:,} bytes. Export a shorter period."
            )
        if self.is_spreadsheet:
            return
        self.encoding, is_guess = (source.encoding, False) if source.encoding else detect_encoding(head)
        if is_guess:
            text = f'The text was read as {self.encoding}. If names look garbled, say which it is, as in encoding = "cp1252".'
            self.findings.append(concerns.ENCODING_GUESSED(text))
        try:
            start = head.decode(self.encoding, "replace").replace("\0", "")[:4000]
        except (LookupError, UnicodeError, ValueError):
            raise CaseError(
                f"'{self.encoding}' is not an encoding, such as utf-8 or cp1250.", ("encoding",)
            ) from None
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > _CONTROL_SHARE * len(start):
            raise CaseError("this is not a text table or a spreadsheet.")

    def chunks(self) -> Iterator[str]:
        if self.is_spreadsheet:
            return sheet_chunks(self.path, self.source.sheet, self.findings)
        return map(self._mended, self._whole_lines())

    def _whole_lines(self) -> Iterator[str]:
        decoder, rest = codecs.getincrementaldecoder(self.encoding)("replace"), ""
        with self.path.open("rb") as file:
            while raw := file.read(_CHUNK):
                report_progress(file.tell() / (self.size or 1))
                try:
                    text, rest = rest + decoder.decode(raw), ""
                except UnicodeError as error:
                    raise CaseError(
                        f"it cannot be read as {self.encoding}: {error}.", ("encoding",)
                    ) from None
                if "\0" in text:
                    text = re.sub(_LOST_BLOCK + "+", _LOST_BLOCK, text)
                if "\r" in text:
                    rest = text[len(text.rstrip("\r")) :][:2]  # its \n may be in the next chunk
                    text = text.rstrip("\r").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
                cut = text.rfind("\n") + 1
                if len(rest := text[cut:] + rest) > _CHUNK:
                    raise CaseError(f"a line is longer than {_CHUNK:,} characters, so this is not a table.")
                if cut:
                    yield text[:cut]
        if rest := rest.rstrip("\r\x1a"):
            yield rest + "\n"

    def _mended(self, text: str) -> str:
        """A NUL that is left marks its line as damaged."""
        for mark in () if text.isascii() else _BYTE_ORDER_MARKS:
            # Where files were joined, the first may have lacked its last line end.
            text = re.sub(rf"(?<=\d){mark}(?=[^\n\t;,])", "\n", text).replace(mark, "")
        if "\0" not in text:
            return text
        lines = text.split("\n")
        for i, line in enumerate(lines):
            cut, _, later = line.rpartition(_LOST_BLOCK)
            if cut.strip("\0") and later:
                self.findings.append(
                    concerns.ROW_CUT_OFF("A row that was cut off, as by a power cut, was left out.")
                )
            if "\0" in line and (later or not cut.strip("\0")):
                lines[i] = re.sub(r"(?<![\d.\0])\0+|\0+(?![\d.\0])", "", later)
        return "\n".join(lines)
