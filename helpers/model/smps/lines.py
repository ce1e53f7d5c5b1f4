"""From a file to sections of numbered lines, cut into fields: the layout that all three SMPS files share."""

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

from ..inputs import INFINITE, LARGEST

Parsed = TypeVar("Parsed")

MAX_BYTES = 500_000_000
GZIP = b"\x1f\x8b"  # how a compressed file starts
FIELD_STARTS = (1, 4, 14, 24, 39, 49, 72)  # of the fixed format; what follows the last is a card number
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
REMARK = re.compile(r"\s\$(\s.*)?$|((?<=^.{13}\s)|(?<=^.{38}\s))\$.*")
PULP_SENSE = re.compile(r"\*SENSE:(Maximize|Minimize)")  # the only trace of the sense in a file from PuLP
ONE_WORD_DATA = ("OBJSENSE", "OBJNAME", "PERIODS")  # in other sections a lone word is an unknown header
UNSUPPORTED = {
    **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"], "quadratic terms"),
    **dict.fromkeys(["SOS", "INDICATORS"], "logical conditions, which binary variables can express"),
    **dict.fromkeys(["CHANCE", "ICC"], "chance constraints"),
    **dict.fromkeys(["SIMPLE", "ROBUST", "PLINQUAD"], "penalties in place of second-stage variables"),
    "NODES": "a scenario tree given node by node",
    "DISTRIB": "auxiliary random variables",
    "ARCS": "a network in NETGEN format",
}


class Fault(ValueError):
    """Something that cannot be read, and the line where that became clear."""

    line: float = math.inf


class Line(NamedTuple):
    file: str
    number: int
    fields: list[str]

    def fault(self, cause: str) -> Fault:
        fault = Fault(f"{self.file}, line {self.number}: {cause}")
        fault.line = self.number
        return fault

    def expected(self, what: str) -> Fault:
        return self.fault(f"expected {what}, but found {' '.join(self.fields)[:80]!r}")

    def value(self, text: str, infinite: bool = False) -> float:
        """A field as a number, which may have a Fortran exponent."""
        if not NUMBER.fullmatch(text):
            raise self.fault(f"{text[:40]!r} is not a number")
        value = float(text.lower().replace("d", "e"))
        if infinite and abs(value) >= INFINITE:
            return math.copysign(math.inf, value)
        if abs(value) > LARGEST:
            raise self.fault(f"{text[:40]} is beyond the limit of {LARGEST:g}")
        return value

    def pairs(self, fields: list[str], infinite: bool = False) -> list[tuple[str, float]]:
        """The row names and values that end a line."""
        if len(fields) not in (2, 4):
            raise self.expected("a name, then one or two pairs of a row and a value")
        return [(fields[i], self.value(fields[i + 1], infinite)) for i in range(0, len(fields), 2)]


Lines = Iterator[tuple[Line, Line]]  # (the section's header, a line); a header is paired with itself


def parse(path: Path, sections: Collection[str], parser: Callable[[Lines], Parsed]) -> Parsed:
    """Run ``parser`` on the file in free format or, failing that, in fixed format: names may hold spaces."""
    text = _text(path)
    faults = []
    for split in (str.split, _split_fixed):
        try:
            return parser(_lines(path.name, text, sections, split))
        except Fault as fault:
            faults.append(fault)
    raise ValueError(str(max(faults, key=lambda fault: fault.line)))  # the reading that got further


def _text(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP) else file
            data = stream.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path.name}: the file is damaged or cannot be opened ({error})") from error
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path.name}: the file, unpacked, is over the limit of {MAX_BYTES / 1e6:g} MB")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-32" if data.startswith(codecs.BOM_UTF32_LE) else "utf-16", "replace").encode()
    if b"\0" in data[:100]:
        raise ValueError(f"{path.name}: this is not plain text; save it as ASCII or UTF-8")
    return [_decode(line) for line in data.removeprefix(codecs.BOM_UTF8).splitlines()]


def _decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:  # names need only match each other, so any one-byte code page will do
        return line.decode("latin-1")


def _lines(file: str, text: list[str], sections: Collection[str], split: Callable[[str], list[str]]) -> Lines:
    header = None
    ended = False
    for number, raw in enumerate(text, 1):
        if "OBJSENSE" in sections and (sense := PULP_SENSE.match(raw)):
            raw = f"OBJSENSE {sense[1]}"
        raw = REMARK.sub("", raw) if "$" in raw else raw
        words = raw.split()
        if not words or raw[0] == "*" or not words[0].strip("*"):
            continue
        word = words[0].upper()
        # In free format data may start in the first column too, and RHS is a popular name for a vector.
        alone = len(words) == 1
        flush = not raw[0].isspace()
        is_header = alone or (flush and not any(map(NUMBER.fullmatch, words[2:3])))
        line = Line(file, number, [word, *words[1:]])
        if is_header and word in UNSUPPORTED:
            raise line.fault(f"the section {word} ({UNSUPPORTED[word]}) is not supported")
        if ended:
            if is_header and word in sections:
                raise line.fault(f"the section {word} comes after ENDATA")
        elif is_header and word.rstrip("\x1a") in ("ENDATA", "ENDDATA"):
            ended = True
        elif word in sections and (is_header or (flush and header is None)):
            header = line
            yield header, header
        elif header is None or (alone and flush and header.fields[0] not in ONE_WORD_DATA):
            raise line._replace(fields=words).expected(f"one of the sections {', '.join(sections)}")
        else:
            yield header, Line(file, number, words if split is str.split else split(raw))
    if not ended:
        cause = "ENDATA is missing, so the file may be cut short" if header else "it is empty"
        raise Fault(f"{file}: {cause}")


def _split_fixed(raw: str) -> list[str]:
    if "\t" in raw or any(raw[start - 1 : start].strip() for start in FIELD_STARTS):
        return raw.split()
    fields = [raw[start:end].strip() for start, end in pairwise(FIELD_STARTS)]
    return [field for field in fields if field] or raw.split()
