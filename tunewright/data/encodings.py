"""Which encoding a file's bytes are in."""

import codecs
import re

# In UTF-16 with no mark, every other byte is mostly zero and the rest hardly ever.
_MOSTLY, _HARDLY = 0.6, 0.1
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN, _OTHERS = (
    ("cp1252", "cp1250", "cp1254", "cp850"),
    ("cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5hkscs"),
)
_UNIT_SIGNS = "°µ²³º±‰€·".encode("cp1252")
_PIECES_JUDGED = 2000


def detect_encoding(head: bytes) -> tuple[str, bool]:
    """And whether that is a guess among code pages."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked, False
    for order, zeros, others in (("le", head[1:400:2], head[:400:2]), ("be", head[:400:2], head[1:400:2])):
        if zeros.count(0) > _MOSTLY * len(zeros) and others.count(0) < _HARDLY * len(others):
            return f"utf-16-{order}", False
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head.replace(codecs.BOM_UTF8, b""))
    return "utf-8", False


def _code_page(head: bytes) -> tuple[str, bool]:
    """A table has few words, so the detector is given only those, and only the code pages that could hold them."""
    import chardet

    if head.translate(None, _UNIT_SIGNS).isascii() and not re.search(rb"[\x80-\xff]{3}", head):
        return _LATIN[0], False
    pieces = [piece for piece in dict.fromkeys(re.split(rb'[\r\n\t;,"]', head)) if not piece.isascii()]
    text = b" ".join(pieces[:_PIECES_JUDGED])
    # Latin letters with accents stand among plain ones, and never three in a row.
    has_words = bool(re.search(rb"(?<![A-Za-z])[\x80-\xff]{3}|[\x80-\xff]{4}", text))
    is_accented = not has_words and not re.search(
        rb"[\x80-\x9f][@-~][\x80-\xff]|(?<![A-Za-z])[\xc0-\xff]{2}(?![A-Za-z])", text
    )
    pages = _OTHERS if has_words else _LATIN if is_accented else _LATIN + _OTHERS
    found = (
        chardet.detect(text, include_encodings=pages, no_match_encoding=pages[0], compat_names=False)[
            "encoding"
        ]
        or pages[0]
    )
    is_western = text.decode(found, "replace") == text.decode(_LATIN[0], "replace")
    return (_LATIN[0], False) if is_western else (codecs.lookup(found).name, True)
