"""The search for an exact plan: sweep forward, then mend and trim until nothing moves.

Periods are tied both ways. A backlog passes to the next period, and those who wait
across an edge meet the next period's staff. Nor is more staff always better for later
periods: it admits, or keeps from abandoning, customers who then stay.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from busyhour.model.checks import Floats, Integers
from busyhour.planning.targets import fewest
from busyhour.planning.trials import Trials
from busyhour.progress import progress


class Search:
    """Improves `levels` in place. The first may not fall below `least_first`."""

    def __init__(self, trials: Trials, levels: Integers, least_first: int) -> None:
        self.trials, self.levels, self.least_first = trials, levels.copy(), least_first

    def exact_plan(self) -> Integers:
        """A plan that meets the target, and in which no busy period can lose a server."""
        with progress("staff") as report:
            self._sweep(lambda share: report(share / 2))
            self._mend()
            seen: set[tuple[int, ...]] = set()
            while tuple(self.levels) not in seen:
                seen.add(tuple(self.levels))
                for period in np.flatnonzero(self.trials.busy):
                    while self._can_spare(period):
                        self.levels[period] -= 1
                    report(1 - (2 - period / len(self.levels)) / 2 ** (len(seen) + 1))
                self._mend()
        return self.levels

    def clear_idle_periods(self) -> Integers:
        """Give each period without arrivals the fewest servers that empty its line."""
        seen: set[tuple[int, ...]] = set()
        while tuple(self.levels) not in seen:
            seen.add(tuple(self.levels))
            for period in np.flatnonzero(~self.trials.busy):
                self._settle(period, partial(self._passes, period))
        return self.levels

    def _sweep(self, report: Callable[[float], None]) -> None:
        """Staff each period in turn, as if its level would hold from then on."""
        guess, law = self.levels.copy(), np.ones(1)

        def held(period: int, servers: int) -> tuple[bool, Floats]:
            levels = np.full(len(guess), servers)
            origin = (
                None if period or self.trials.repeats else self.trials.origin(levels)
            )
            return self.trials.step(levels, period, law if origin is None else origin)

        for period in range(len(guess)):
            self._settle(period, lambda levels, k=period: held(k, levels[k])[0])  # type: ignore[misc]
            _, law = held(period, self.levels[period])
            report(period / len(guess))

    def _mend(self) -> None:
        """Add servers to the periods that miss the target, until none does."""
        while True:
            self.clear_idle_periods()
            missing = self.trials.busy.copy()
            if (law := self.trials.origin(self.levels)) is not None:
                for period in range(len(missing)):
                    met, law = self.trials.step(self.levels, period, law)
                    missing[period] &= not met
            if not missing.any():
                return
            self.levels[missing] += 1

    def _can_spare(self, period: int) -> bool:
        trials, fewer = self.trials, self._with(period, self.levels[period] - 1)
        if fewer[period] < 0 or fewer[0] < self.least_first:
            return False
        if (
            trials.repeats
            and not trials.queue.patience
            and trials.queue.waiting_room == math.inf
        ):
            # Here fewer servers can only lengthen the line, so the old cycle flatters them.
            if not self._passes(period, fewer, trials.origin(self.levels)):
                return False
        if not self._passes(period, fewer):
            return False
        law = trials.origin(fewer)
        assert law is not None
        for other, busy in enumerate(trials.busy):
            met, law = trials.step(fewer, other, law)
            if busy and not met:
                return False
        return True

    def _passes(
        self, period: int, levels: Integers, origin: Floats | None = None
    ) -> bool:
        if origin is None and (origin := self.trials.origin(levels)) is None:
            return False
        return self.trials.step(
            levels, period, self.trials.entering(levels, period, origin)
        )[0]

    def _settle(self, period: int, passes: Callable[[Integers], bool]) -> None:
        least = self.least_first if period == 0 else 0

        def enough(trial: Integers) -> bool:
            return trial[0] >= least and passes(self._with(period, trial[0]))

        self.levels[period] = fewest(enough, self.levels[[period]])[0]

    def _with(self, period: int, servers: int) -> Integers:
        levels = self.levels.copy()
        levels[period] = servers
        return levels
