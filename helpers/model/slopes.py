"""Measure the slopes of a model's numbers with few calls of ``build``, by group testing.

Changing a block of quantities shows which numbers depend on it. Blocks that affect different numbers can then
change in the same call, as the columns of a sparse Jacobian do in finite differences. So we split the blocks,
and split them again, until each is one quantity, whose changes give its slopes.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .arrays import Array, Index
from .probing import UNCHANGED, Prober
from .snapshot import Entry

MAX_WORK = 200_000_000  # calls of build, times the numbers in the model
FALLBACKS = (1.0, -1 / 4, 1 / 64, -1 / 1024)  # in steps; the smaller are for a build that checks its range
FIRST_BLOCKS = 32  # at most; a model with no more quantities has them moved one at a time
PARTS = 16  # into which a block is split
SAME_SLOPE = 1e-8  # slopes that differ by a smaller share are equal
TRIALS = 8  # scenarios at which the slopes from groups are tested
TRACED = 3  # of the numbers that are wrong there, this many are traced to their quantities


class Block(NamedTuple):
    quantities: Index
    reach: set[Entry] | None  # the numbers that may depend on them, or None for any
    settled: set[Entry]  # the numbers that depend on them with slopes that are already known


def learn_slopes(prober: Prober, targets: Array | None = None) -> None:
    """Set the slopes of ``prober``. Each quantity moves to its target if it can, and otherwise by a step."""
    width = 1
    while len(prober.example.names) > FIRST_BLOCKS * width:
        width *= PARTS
    search = SlopeSearch(prober, targets)
    search.run(width)
    if width > 1 and search.was_misled():
        SlopeSearch(prober, targets).run(width=1)


class SlopeSearch:
    """One measurement of all the slopes. ``targets`` holds the value that each quantity is moved to."""

    def __init__(self, prober: Prober, targets: Array | None) -> None:
        self.prober = prober
        self.start = prober.example.values
        self.fallbacks = [self.start + share * prober.step for share in FALLBACKS]
        targets = self.start if targets is None else targets
        self.targets = np.where(targets != self.start, targets, self.fallbacks[0])
        self.slopes: list[dict[Entry, float]] = [{} for _ in self.start]  # in each quantity
        self.rng = np.random.default_rng(0)

    def run(self, width: int) -> None:
        """Begin with blocks of ``width`` quantities."""
        prober = self.prober
        prober.numbers = dict(prober.base.numbers)
        blocks = [Block(np.arange(len(self.start)), None, set())]
        while width > 1:
            blocks = [part for group in self._groups(blocks, width) for part in self._narrow(group)]
            width //= PARTS

        for group in self._groups(blocks, 1):
            changes = self._move(_quantities(group))
            for (k,), reach, _ in group:
                for entry in _within(changes, reach):
                    self.slopes[k][entry] = changes[entry] / (self.targets[k] - self.start[k])

        prober.slopes = {}
        for k, slopes in enumerate(self.slopes):
            for entry in sorted(slopes):
                prober.slopes.setdefault(entry, {})[k] = slopes[entry]

    def was_misled(self) -> bool:
        """Whether a quantity that moves alone contradicts its slopes, as when moves cancelled in a group."""
        for _ in range(TRIALS):
            point = np.where(self.rng.random(len(self.start)) < 0.5, self.targets, self.start)
            if wrong := sorted(self.prober.wrong_numbers(point)):
                return any(len(self.prober.culprits(point, entry)) == 1 for entry in wrong[:TRACED])
        return False

    def _narrow(self, group: list[Block]) -> Iterator[Block]:
        """The blocks, each with only the numbers that it changes and whose slopes are still to be found."""
        moving = _quantities(group)
        changes = self._move(moving)
        move = self.targets - self.start

        # Equal moves cancel in a number such as demand - stock, so we also move by random shares of them.
        uneven_move = move * self.rng.uniform(0.5, 1.0, len(move))
        uneven_changes = {}
        with suppress(ValueError):
            point = self.prober.only(moving, self.start + uneven_move)
            uneven_changes = self.prober.changes(self.prober.snapshot(point))

        for quantities, reach, settled in group:
            reach = _within(changes | uneven_changes, reach)
            total = move[quantities].sum()
            uneven_total = uneven_move[quantities].sum()
            shortest = np.abs(move[quantities]).min()

            # A number that follows the block's total in both moves has the same slope in all of it.
            for entry in reach & changes.keys() & uneven_changes.keys():
                slope = uneven_changes[entry] / uneven_total
                error = abs(changes[entry] - slope * total) + UNCHANGED * abs(changes[entry])
                if error < SAME_SLOPE * abs(slope) * shortest:
                    settled.add(entry)
                    for k in quantities:
                        self.slopes[k][entry] = changes[entry] / total
            yield Block(quantities, reach - settled, settled)

    def _move(self, moving: Index) -> dict[Entry, float]:
        """The changes when these quantities go to their targets. If that fails, smaller steps are tried."""
        prober = self.prober

        # Quantities of one size and sign tend to share their limits, so only those step back together.
        sizes = prober.step[moving] * np.sign(self.start[moving])
        first_part = sizes == sizes[0]
        fallbacks = self.fallbacks if first_part.all() else []
        for values in (self.targets, *fallbacks):
            try:
                snapshot = prober.snapshot(prober.only(moving, values))
            except ValueError as error:
                failure = ValueError(
                    "the model cannot be rebuilt at other values of "
                    f"{prober.example.names[moving[0]]!r}: {error}"
                )
                continue
            try:
                changes = prober.changes(snapshot)
            except ValueError as error:
                failure = error
                break
            self.targets[moving] = values[moving]
            return changes

        # Only a quantity that fails alone is refused.
        if len(moving) == 1:
            raise failure
        if first_part.all():
            first_part[len(moving) // 2 :] = False
        return self._move(moving[first_part]) | self._move(moving[~first_part])

    def _groups(self, blocks: list[Block], width: int) -> list[list[Block]]:
        groups = list(_split(blocks, width))
        calls = len(groups)
        if calls * self.prober.size > MAX_WORK:
            raise ValueError(
                f"the model is too large: its {self.prober.size:,} numbers would be built {calls:,} times, "
                f"and the limit is {MAX_WORK:,} for the product. If one number sums many quantities, make "
                "that sum a column of its own"
            )
        return groups


def _split(blocks: list[Block], width: int) -> Iterator[list[Block]]:
    """Split the blocks into parts of this width, and gather parts that affect different numbers."""
    batches: defaultdict[int, list[Block]] = defaultdict(list)
    measured_in: defaultdict[Entry, set[int]] = defaultdict(set)  # the batches that measure each number
    moved_in: defaultdict[Entry, set[int]] = defaultdict(set)  # and those that change it
    for block in blocks:
        reach = block.reach or set()
        clashes = [moved_in[entry] for entry in reach] + [measured_in[entry] for entry in block.settled]
        batch = min(set(range(len(batches) + 1)).difference(*clashes))
        batches[batch].append(block)
        for entry in reach:
            measured_in[entry].add(batch)
        for entry in reach | block.settled:
            moved_in[entry].add(batch)

    for members in batches.values():
        for first in range(0, max(len(block.quantities) for block in members), width):
            yield [
                Block(quantities[first : first + width], reach, settled.copy())
                for quantities, reach, settled in members
                if first < len(quantities)
            ]


def _quantities(group: list[Block]) -> Index:
    return np.concatenate([block.quantities for block in group])


def _within(changes: dict[Entry, float], reach: set[Entry] | None) -> set[Entry]:
    return set(changes) if reach is None else changes.keys() & reach
