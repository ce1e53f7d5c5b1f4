"""Build a PuLP model at chosen scenarios, and compare its numbers with what their slopes predict."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .arrays import Array, Index
from .building import Build, call_build, check_build
from .draft import Affine
from .example import Example
from .inputs import shortlist
from .snapshot import OF_VARIABLE, Entry, Snapshot, take_snapshot

MAX_ENTRIES = 1_000_000  # numbers in the model of one scenario
MAX_CULPRITS = 3  # quantities that are sought as the cause of one wrong number

# Differences below these shares count as rounding errors.
UNCHANGED = 1e-14  # of a number that should not depend on the scenario
CANCELLED = 1e-13  # of the terms that cancel in an intercept
FIXED_NOISE = 1e-12  # of a number at the example, for each step away from there
MOST_STEPS = 1e6  # that tolerance grows no further, so that inaccurate slopes are refused too
SLOPE_NOISE = 1e-9  # of the change that the slopes predict

Departures = dict[Entry, tuple[float, float]]  # for each number, what build gives and the slopes predict


class Prober:
    """Calls ``build`` at chosen scenarios. ``base`` is the model at the example."""

    def __init__(self, build: Build, example: Example) -> None:
        check_build(build)
        self.build = build
        self.example = example
        self.step = 2.0 ** np.ceil(np.log2(np.maximum(np.abs(example.values), 1)))  # exact in floating point
        self.base = self.snapshot(example.values)
        self.numbers = dict(self.base.numbers)  # with the bounds of variables that only other scenarios use
        self.slopes: dict[Entry, dict[int, float]] = {}  # of each number that varies, by quantity
        self.size = sum(entry.kind != "integer" for entry in self.numbers)
        if self.size > MAX_ENTRIES:
            raise ValueError(
                f"the model is too large: it has {self.size:,} numbers, and the limit is {MAX_ENTRIES:,}"
            )
        self._check_repeatable()

    def snapshot(self, point: Array) -> Snapshot:
        return take_snapshot(call_build(self.build, self.example.shaped(point), self.example.names))

    def only(self, quantities: Index | list[int], point: Array) -> Array:
        """The example, with these quantities as they are in ``point``."""
        mixed = self.example.values.copy()
        mixed[quantities] = point[quantities]
        return mixed

    def affine(self, entry: Entry) -> Affine:
        """A number as a function of the scenario."""
        slopes = self.slopes.get(entry, {})
        terms = [slope * self.example.values[k] for k, slope in slopes.items()]
        intercept = self.numbers.get(entry, 0.0) - sum(terms)
        is_rounding = abs(intercept) < CANCELLED * sum(map(abs, terms))
        return Affine(0.0 if is_rounding else intercept, slopes)

    def confirm_affine(self) -> None:
        """Compare the slopes with ``build`` near the example, far from it, and on both sides of 0."""
        for point in self._trial_points():
            try:
                snapshot = self.snapshot(point)
            except ValueError:
                continue  # build may refuse scenarios that make no sense, such as a negative demand
            if departures := self.departures(point, snapshot):
                self._check_repeatable()
                fault = self.explain(point, departures)
                raise ValueError(f"{fault}. If it changes none of your data, pass the history as example")

    def changes(self, other: Snapshot) -> dict[Entry, float]:
        """By how much each number of ``other`` differs from the base, where it does."""
        self._check_same_rows(other)
        changes = {}
        for entry, new in sorted(self.base.differences(other).items()):
            # PuLP drops a variable whose every coefficient is zero, so only some scenarios list its bounds.
            if entry.kind in OF_VARIABLE and (new is None or new == self.numbers.setdefault(entry, new)):
                continue
            old = self.numbers.get(entry, 0.0)
            change = (new or 0.0) - old
            if not math.isfinite(change):
                raise ValueError(f"{self.base.describe(entry)} is not affine: some scenarios lack it")
            if abs(change) > UNCHANGED * abs(old):
                changes[entry] = change
        return changes

    def departures(self, point: Array, snapshot: Snapshot) -> Departures:
        """The numbers of ``snapshot`` that the slopes do not predict."""
        changes = self.changes(snapshot)
        move = (point - self.example.values).tolist()
        steps = min(1 + float(np.abs(move / self.step).max()), MOST_STEPS)
        departures = {}
        for entry in changes | self.slopes:
            before = self.numbers.get(entry, 0.0)
            change = changes.get(entry, 0.0)
            predicted = 0.0
            noise = FIXED_NOISE * steps * abs(before)
            for k, slope in self.slopes.get(entry, {}).items():
                predicted += slope * move[k]
                noise += SLOPE_NOISE * abs(slope * move[k])
            if not abs(change - predicted) <= noise:
                departures[entry] = (before + change, before + predicted)
        return departures

    def wrong_numbers(self, point: Array) -> set[Entry]:
        """The numbers that the slopes do not predict at ``point``, or none if ``build`` fails there."""
        with suppress(ValueError):
            return set(self.departures(point, self.snapshot(point)))
        return set()

    def culprits(self, point: Array, entry: Entry) -> list[int]:
        """Find by bisection which quantities must move to ``point`` for ``entry`` to be wrong."""
        suspects = np.flatnonzero(point != self.example.values).tolist()
        found: list[int] = []

        def shows_with(count: int) -> bool:
            return entry in self.wrong_numbers(self.only(found + suspects[:count], point))

        while len(found) < MAX_CULPRITS and not shows_with(0) and suspects:
            needed = bisect_left(range(len(suspects)), True, lo=1, key=shows_with)
            found.insert(0, suspects[needed - 1])
            suspects = suspects[: needed - 1]
        return found

    def explain(self, point: Array, departures: Departures) -> str:
        """Describe the first number that the slopes do not predict at ``point``, and the remedy."""
        entry = min(departures)
        value, prediction = departures[entry]
        culprits = self.culprits(point, entry)
        names = self.example.names
        causes = [names[k] for k in self.slopes.get(entry) or culprits]
        fault = (
            f"{self.base.describe(entry)} is not affine in the uncertain {shortlist(causes)}: "
            f"build gives {value:.10g}, but a straight line predicts {prediction:.10g}"
        )
        if len(culprits) == 2:
            return (
                f"{fault}. It combines {names[culprits[0]]!r} with {names[culprits[1]]!r}: make their "
                "product, or whatever term holds both, a column of its own"
            )
        return (
            f"{fault}. Look for a product, a quotient, max, min, round or an if; a term such as max(xi, 0) "
            "can be made an uncertain quantity of its own"
        )

    def drift(self) -> str | None:
        """The part of the model at the example that has changed since the first call, if there is one."""
        try:
            again = self.snapshot(self.example.values)
        except ValueError as error:
            return f"whether it runs ({error})"
        if (again.sense, again.row_senses) != (self.base.sense, self.base.row_senses):
            return "its rows"
        if different := self.base.differences(again):
            return self.base.describe(min(different))
        return None

    def _trial_points(self) -> Iterator[Array]:
        rng = np.random.default_rng(0)
        values = self.example.values
        for least in (0.0, 0.5, 0.9):  # between zero and the example
            yield values * rng.uniform(least, 1.0, len(values))
        for steps in (0.3, 1, 3):  # around it
            yield values + steps * self.step * rng.uniform(-1, 1, len(values))
        for steps in (1e-3, 10, 1e3, -1, -30):  # far from it
            yield steps * self.step * rng.uniform(0.5, 1, len(values))

    def _check_same_rows(self, other: Snapshot) -> None:
        base = self.base
        if (other.sense, other.row_senses) == (base.sense, base.row_senses):
            return
        senses = zip(base.rows, base.row_senses, other.row_senses, strict=False)
        odd = sorted(set(base.rows) ^ set(other.rows)) or [row for row, old, new in senses if old != new]
        raise ValueError(
            f"the rows or the sense of the model change with the scenario ({', '.join(odd[:3])}), so "
            "the dependence is not affine; build the same rows for every scenario"
        )

    def _check_repeatable(self) -> None:
        if culprit := self.drift():
            raise ValueError(
                f"build is not repeatable: two calls with the same scenario differ in {culprit}. "
                "It must make a new model each time, without random numbers or state of its own"
            )
