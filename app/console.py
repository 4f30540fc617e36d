"""Text for a console whose code page lacks some of its characters."""

import codecs
import io
import sys
import unicodedata

_PLAIN = {
    "→": "->",
    "×": "x",
    "−": "-",
    "–": "-",
    "…": "...",
    "±": "+/-",
    "·": "*",
    "›": ">",
    "°": "deg",
    "µ": "u",
    "•": "*",
}
_PLAIN |= dict.fromkeys("“”", '"')


def _plainly(error: UnicodeError) -> tuple[str, int]:
    """A name stays apart from others: what has no plain form is given by its number."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _PLAIN.get(letter) or bare or ascii(letter)[1:-1], error.start + 1


def spell_out_what_is_lacking() -> None:
    codecs.register_error("plainly", _plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plainly")
