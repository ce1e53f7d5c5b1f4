"""Which encoding a text file is in.

Nothing in a file names its code page, and statistical detectors need more than the few place names that a
table holds. So Latin text is settled by spelling: a reading must make every word possible in some language.
Other scripts go to charset-normalizer. If another code page fits too, there is a warning or an error.
"""

import codecs
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import IO

import charset_normalizer

MAX_LINE = 1_000_000  # characters
BLOCK = 1 << 18  # bytes or characters held at one time
MAX_WORDS = 2_000  # from which a code page is judged
BYTE_ORDER_MARKS: dict[str, tuple[bytes, ...]] = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
WESTERN = ["àâçéèêëîïôùûüœ", "äöüßé", "áéíóúñü", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "æøåé", "áðéíóúýþæö"]
ALPHABETS = {  # the accented letters of each language that uses the code page
    "cp1252": WESTERN,
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž", "äöüß"],
    "cp1254": ["âçğıİöşü"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž", "äõöüšž"],
    "cp850": WESTERN,
    "mac_roman": WESTERN,
}
NON_LATIN = ["cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
SIGNS = re.compile(r"[€°µ§©®–—‘’“”«»…×±·¿¡ºª\xa0]|(?<=m)[²³]$|^[£¥½]$")

# charset-normalizer is trusted on enough bytes, if its best reading is clean, like a language, and ahead.
MIN_BYTES = 100
MAX_CHAOS = 0.05
MIN_COHERENCE = 0.3
MIN_LEAD = 0.1


def blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """All the bytes of a file, from its start."""
    stream.seek(0)
    return iter(lambda: stream.read(BLOCK), b"")


def find_encoding(stream: IO[bytes], given: str | None) -> str:
    """The encoding that the file marks, else the one given, else UTF-8 if it fits, else a code page."""
    head = next(blocks(stream), b"")[:4096]
    for name, marks in BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return name
    for name, high, low in [("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])]:
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:  # a zero in every other byte
            return name
    if given:
        try:
            "".encode(given)
        except (LookupError, TypeError):
            raise ValueError(f"unknown encoding {given!r}; try 'utf-8' or 'cp1252'") from None
        return given

    control_codes = re.findall(rb"[\x00-\x08\x0e-\x1a]", head)
    if len(control_codes) > max(len(head) / 20, 2):
        raise ValueError("this is not a text file or an open xlsx workbook; save it as CSV or xlsx")
    return "utf-8" if _is_utf8(blocks(stream)) else _code_page(_non_ascii_words(stream))


def _is_utf8(pieces: Iterable[bytes]) -> bool:
    try:
        return all(codecs.iterdecode(pieces, "utf-8"))
    except UnicodeDecodeError:
        return False


def _non_ascii_words(stream: IO[bytes]) -> dict[bytes, int]:
    """The first such words, each with the number of its line."""
    stream.seek(0)
    words: dict[bytes, int] = {}
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), b""), 1):
        if not line.isascii() and len(words) < MAX_WORDS:
            found = re.findall(rb"[A-Za-z\x80-\xff]+", line)
            words |= {word: number for word in found if not word.isascii() and word not in words}
    return words


def _code_page(words: dict[bytes, int]) -> str:
    readings = {page: [word.decode(page, "replace") for word in words] for page in ALPHABETS}
    spelt = [page for page, text in readings.items() if all(_fits([w], ALPHABETS[page]) for w in text)]
    one_language = [page for page in spelt if _fits(readings[page], ALPHABETS[page])]
    if "cp1252" in spelt:  # by far the most common, so only a strong case for a neighbour stands against it
        likely = ["cp1252", *(page for page in one_language if page in ("cp1250", "cp1254"))]
    else:
        likely = one_language

    if likely and all(readings[page] == readings[likely[0]] for page in likely):
        if any(readings[page] != readings[likely[0]] for page in spelt):
            _warn(words, likely[0])
        return likely[0]

    invalid = [word for word in words if not _is_utf8([word])]
    if not spelt and len(invalid) > len(words) / 2:
        sample = b" ".join(words)
        matches = list(charset_normalizer.from_bytes(sample, cp_isolation=NON_LATIN))
        likely = [match.encoding for match in matches[:3]]
        clean = [match for match in matches if match.chaos < MAX_CHAOS and match.coherence > MIN_COHERENCE]
        is_ahead = all(clean[0].coherence > other.coherence + MIN_LEAD for other in clean[1:])
        if len(sample) >= MIN_BYTES and clean and is_ahead:
            _warn(words, clean[0].encoding)
            return clean[0].encoding

    pages = likely or spelt or ["cp1252"]
    word = max(invalid or words, key=lambda word: len({word.decode(page, "replace") for page in pages}))
    options = ", ".join(f"{word.decode(page, 'replace')!r} with encoding={page!r}" for page in pages)
    raise ValueError(
        f"line {words[word]} is not UTF-8, and its encoding is unclear: it has {options}. "
        "Pass the right encoding, or save the file as 'CSV UTF-8'"
    )


def _fits(words: list[str], alphabets: list[str]) -> bool:
    """Whether a single one of the alphabets spells all of these words."""
    parts = [part for word in words for part in SIGNS.split(word) if not part.isascii()]
    for part in parts:
        odd_case = not (part.islower() or part.istitle() or part.replace("ß", "").isupper())
        bare = not re.search("[A-Za-z]", part) and part.lower() not in ("à", "é", "è", "å")
        if odd_case or bare:
            return False
    letters = {letter for part in parts for letter in part if not letter.isascii()}
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in alphabets)


def _warn(words: dict[bytes, int], page: str) -> None:
    sample = ", ".join(repr(word.decode(page, "replace")) for word in list(words)[:5])
    warnings.warn(
        f"Reading the file as {page}, which gives {sample}. If that is wrong, pass encoding=.", stacklevel=2
    )
