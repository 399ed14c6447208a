"""Random changes to the sequences of a plan."""

import random
from collections.abc import Callable, Sequence
from typing import TypeVar

from ipsc.integration.search.improvement.sequences import Grades, Line

# How many slots away a run is moved, with the likelier distances listed more often.
DISTANCES = (-4, -3, -2, -2, -1, -1, -1, -1, 1, 1, 1, 1, 2, 2, 3, 4)
# How many grades in a row are moved together.
LENGTHS = (1, 1, 1, 1, 2, 2, 3)

Item = TypeVar("Item")
Place = tuple[int, int]


class Moves:
    """Changes the lines in place. `changed` holds what each changed slot was before, by its unit and its number."""

    def __init__(self, lines: list[Line], draw: random.Random) -> None:
        self._lines, self._draw = lines, draw
        self.changed: dict[Place, Grades] = {}
        self._places = [(unit, slot) for unit, line in enumerate(lines) for slot in line.open_slots]
        self._is_open = set(self._places)
        # For each product, its grade on each unit that can make it.
        self._makers: dict[int, list[tuple[int, int]]] = {}
        for unit, line in enumerate(lines):
            for grade, product in enumerate(line.unit.products):
                self._makers.setdefault(product, []).append((unit, grade))
        weights: dict[Callable[[int, int], None], int] = {
            self._add: 3,
            self._drop: 2,
            self._replace: 2,
            self._shift: 5,
            self._swap: 4,
            self._merge: 1,
            self._split: 1,
            self._link: 3,
            self._move_boundary: 2,
            self._reverse_across: 1,
            self._hand_over: 3 if len(lines) > 1 else 0,
        }
        self._moves = [move for move, weight in weights.items() for _ in range(weight)]

    @property
    def has_choices(self) -> bool:
        """Whether any slot can be changed."""
        return bool(self._places)

    def make_one(self) -> bool:
        """False if nothing has changed, or a slot that must make something is now empty."""
        self.changed = {}
        self._pick(self._moves)(*self._pick(self._places))
        for unit, slot in self.changed:
            line = self._lines[unit]
            if not line.grades[slot] and not line.may_be_empty[slot]:
                return False
            line.tidy(slot)
        return any(self._lines[unit].grades[slot] != before for (unit, slot), before in self.changed.items())

    def undo(self) -> None:
        """Take back the last move."""
        for (unit, slot), before in self.changed.items():
            self._lines[unit].grades[slot] = before

    def _pick(self, items: Sequence[Item]) -> Item:
        return items[int(self._draw.random() * len(items))]

    def _touch(self, unit: int, *slots: int) -> Line | None:
        """The line, with these slots noted as changed. None if one of them is not open."""
        if not all((unit, slot) in self._is_open for slot in slots):
            return None
        line = self._lines[unit]
        for slot in slots:
            self.changed.setdefault((unit, slot), line.grades[slot])
        return line

    def _some_run(self, unit: int, slot: int, longest: int = 3) -> Grades:
        """A few grades that follow each other in a slot."""
        grades = self._lines[unit].grades[slot]
        first = int(self._draw.random() * len(grades))
        return grades[first : first + min(longest, self._pick(LENGTHS))]

    def _any_grade(self, unit: int) -> Grades:
        return (int(self._draw.random() * len(self._lines[unit].unit.products)),)

    def _add(self, unit: int, slot: int) -> None:
        if line := self._touch(unit, slot):
            line.insert(slot, self._any_grade(unit))

    def _drop(self, unit: int, slot: int) -> None:
        if line := self._touch(unit, slot):
            line.remove(slot, self._some_run(unit, slot))

    def _replace(self, unit: int, slot: int) -> None:
        self._drop(unit, slot)
        self._add(unit, slot)

    def _shift(self, unit: int, slot: int) -> None:
        """Make some grades earlier or later."""
        other, run = slot + self._pick(DISTANCES), self._some_run(unit, slot)
        if line := self._touch(unit, slot, other):
            line.remove(slot, run)
            line.insert(other, run)

    def _swap(self, unit: int, slot: int) -> None:
        other = slot + self._pick(DISTANCES)
        if line := self._touch(unit, slot, other):
            run, other_run = self._some_run(unit, slot), self._some_run(unit, other)
            line.remove(slot, run)
            line.remove(other, other_run)
            line.insert(slot, other_run)
            line.insert(other, run)

    def _merge(self, unit: int, slot: int) -> None:
        """Make a grade here, in place of its runs before and after."""
        run, line = self._any_grade(unit), self._lines[unit]
        earlier = [at for at in line.open_slots if at < slot and run[0] in line.grades[at]][-1:]
        later = [at for at in line.open_slots if at > slot and run[0] in line.grades[at]][:1]
        if self._touch(unit, slot, *earlier, *later):
            for at in earlier + later:
                line.remove(at, run)
            line.insert(slot, run)

    def _split(self, unit: int, slot: int) -> None:
        """Make a grade both before and after, in place of its run here."""
        earlier, later = slot - abs(self._pick(DISTANCES)), slot + abs(self._pick(DISTANCES))
        run = self._some_run(unit, slot, longest=1)
        if line := self._touch(unit, slot, earlier, later):
            line.remove(slot, run)
            line.insert(earlier, run)
            line.insert(later, run)

    def _link(self, unit: int, slot: int) -> None:
        """Let another grade run on from this slot into the next."""
        line = self._touch(unit, slot, slot + 1)
        if line is None or not (both := line.grades[slot] + line.grades[slot + 1]):
            return
        link, following = self._pick(both), line.next_grade(slot + 1)
        first, second = (tuple(grade for grade in line.grades[at] if grade != link) for at in (slot, slot + 1))
        if first and second and first[-1] == second[0]:
            # The grade that ran on before is often needed on only one side.
            first, second = self._pick([(first, second), (first[:-1], second), (first, second[1:])])
        first, second = line.best_order(line.origin(slot), first, link), line.best_order(link, second, following)
        keeps_first, keeps_second = self._pick([(True, True), (True, True), (True, False), (False, True)])
        line.grades[slot] = (*first, link) if keeps_first else first
        line.grades[slot + 1] = (link, *second) if keeps_second else second

    def _move_boundary(self, unit: int, slot: int) -> None:
        """Keep the order of two slots, and end the first at another place."""
        if line := self._touch(unit, slot, slot + 1):
            self._cut_anew(line, slot, self._joined(line, slot), self._pick((-2, -1, -1, 0, 1, 1, 2)))

    def _reverse_across(self, unit: int, slot: int) -> None:
        """Reverse a series of runs that begins in this slot and ends in the next."""
        if line := self._touch(unit, slot, slot + 1):
            joined, boundary = self._joined(line, slot), len(line.grades[slot])
            first, last = self._draw.randint(0, boundary), self._draw.randint(boundary, len(joined) + 1)
            self._cut_anew(
                line, slot, joined[:first] + joined[first:last][::-1] + joined[last:], self._pick((-1, 0, 1))
            )

    def _joined(self, line: Line, slot: int) -> Grades:
        first, second = line.grades[slot], line.grades[slot + 1]
        return first + (second[1:] if first[-1:] == second[:1] else second)

    def _cut_anew(self, line: Line, slot: int, joined: Grades, shift: int) -> None:
        at = max(0, len(line.grades[slot]) + shift)
        runs_on = at > 0 and self._draw.random() < 0.7
        line.grades[slot] = tuple(dict.fromkeys(joined[:at]))
        line.grades[slot + 1] = tuple(dict.fromkeys(joined[at - 1 if runs_on else at :]))

    def _hand_over(self, unit: int, slot: int) -> None:
        """Make a product on another unit, at about the same time."""
        run, line = self._some_run(unit, slot, longest=1), self._lines[unit]
        if not run:
            return
        other_unit, grade = self._pick(self._makers[line.unit.products[run[0]]])
        other_line = self._lines[other_unit]
        other = round(slot * len(other_line.grades) / len(line.grades)) + self._pick((-2, -1, 0, 0, 1, 2))
        if other_unit != unit and self._touch(other_unit, other) and self._touch(unit, slot):
            line.remove(slot, run)
            other_line.insert(other, (grade,))
