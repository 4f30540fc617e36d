"""Damage data files in seeded ways, to see that the reader survives any bytes."""

import random
from collections.abc import Iterator, Sequence

_PIECES = (
    *(
        b",",
        b";",
        b"\t",
        b" ",
        b"|",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff\xfe",
        b"\xef\xbb\xbf",
        b"PK\x03\x04",
        b"-",
        b".",
        b":",
        b"/",
    ),
    *(
        b"0",
        b"9" * 40,
        b"1e999",
        b"1e300",
        b"NaN",
        b"24:00",
        b"31.02.2026",
        b"9999-99-99",
        b"Time",
        b"Value",
        b"Quality",
        b"[",
        b"(",
    ),
    *(b"sep=\n", b"\xb0", b"\xd9\xa3", b"\x82\xa0"),
)


def mangled(samples: Sequence[str | bytes], seed: int, count: int) -> Iterator[bytes]:
    rng = random.Random(seed)
    whole = [each.encode() if isinstance(each, str) else each for each in samples]
    for _ in range(count):
        content = bytearray(rng.choice(whole))
        for _ in range(rng.choice((1, 2, 5, 20))):
            at, piece = rng.randint(0, len(content)), rng.choice(_PIECES)
            how = rng.randrange(7)
            if how == 0:
                content = content.replace(rng.choice(_PIECES), piece) if len(content) < 50_000 else content
            elif how == 1:
                del content[at : at + rng.choice((1, 10, 1000))]
            else:
                inserted = (
                    piece,
                    piece,
                    piece * rng.choice((3, 100, 5000)),
                    rng.randbytes(rng.choice((1, 50))),
                    rng.choice(whole)[:500],
                )
                content[at : at + rng.randrange(3)] = inserted[how - 2]
        yield bytes(content)
