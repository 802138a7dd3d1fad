"""Ordinary differential equations that do not depend on time."""

import itertools
import math
from typing import ClassVar

import numpy as np

from fastpop.dynamics.compiled import CompiledDynamics
from fastpop.dynamics.protocol import HORIZON
from fastpop.kernels.drivers.advance import advance
from fastpop.kernels.drivers.capture import capture
from fastpop.kernels.drivers.observe import Log, Watch, observe
from fastpop.kernels.drivers.sections import NO_SECTION, sections_of
from fastpop.kernels.drivers.start import start
from fastpop.kernels.drivers.traps import Traps
from fastpop.kernels.equilibria.trapping import Regions, trapping_regions
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.kernels.trajectories import Trajectories

SHARES = (0.5, 0.1, 0.9)
"""Of the way up a swing, at which sections are tried."""
COSTLY_PROOF, BITS = 16, 38
"""With so many states, roots are rounded to so many bits, so that copies of one share a proof."""


class Flow(CompiledDynamics):
    """x' = f(x), with any thresholds and any events on a condition."""

    autonomous: ClassVar[bool] = True
    stroboscopic: ClassVar[bool] = False
    discrete: ClassVar[bool] = False

    def start(
        self, y: Floats, point: Integers, stiff: Flags | bool = False, time: Floats | float = 0.0
    ) -> Trajectories:
        trajectories = start(*self._model, y, point, self.rtol, time)
        trajectories.stiff[:] = stiff
        if rules := self.compiled.rules:
            return trajectories._replace(memory=np.full((len(y), rules.remembered), np.nan))
        return trajectories

    def advance(
        self,
        trajectories: Trajectories,
        steps: int,
        until: float = HORIZON,
        times: Floats | None = None,
        least: Floats | None = None,
    ) -> Floats:
        """A trajectory also ends once any coordinate is below its entry in `least`."""
        return advance(*self._drive(trajectories, steps, until), times, least)

    def capture(
        self, trajectories: Trajectories, steps: int, traps: Traps, first: Integers, count: Integers
    ) -> Integers:
        return capture(*self._drive(trajectories, steps), traps, first, count)

    def observe(self, trajectories: Trajectories, steps: int, watch: Watch) -> Log:
        return observe(*self._drive(trajectories, steps), watch)

    def sections(self, trajectories: Trajectories, steps: int) -> Floats:
        """Halfway up the state that swings most, where a trajectory tends to move briskly."""
        space, cells = self.space, np.arange(len(trajectories.y))
        began = trajectories.y.copy()
        watch = Watch(sections_of(NO_SECTION, len(cells)), measure=True)
        log = self.observe(trajectories, steps, watch)
        low, high = (np.where(space.logarithmic, np.exp(y), y) for y in (log.low, log.high))
        liveliest = np.argsort(-np.nan_to_num((high - low) / space.scale), axis=1, kind="stable")
        forward = np.where(space.angle & (trajectories.y - began < -math.tau), -1.0, 1.0)

        def candidate(rank: int, share: float, way: int) -> Floats:
            place = cells, liveliest[:, rank]
            level = space.coordinates((1 - share) * low + share * high)[place]
            return np.column_stack([place[1], level, way * forward[place]])

        sections, open_yet = candidate(0, 0.5, 1), cells
        # A state may pass that level only in jumps, or do so on its way up.
        for choice in itertools.product(range(space.n)[:3], SHARES, (1, -1)) if self.broken else ():
            others = candidate(*choice)[open_yet]
            crossed = (
                self.observe(trajectories.select(open_yet), steps, Watch(others, 1)).returns > 0
            )
            sections[open_yet[crossed]], open_yet = others[crossed], open_yet[~crossed]
            if not len(open_yet):
                break
        return sections

    def prove_traps(self, roots: Floats, absent: Flags, point: Integers, widest: float) -> Regions:
        system, listing = self.compiled.system, self.compiled.fenced_listing
        first = copy = np.arange(len(roots))
        if self.space.n >= COSTLY_PROOF:
            digits, powers = np.frexp(roots)
            roots = np.ldexp(np.rint(np.ldexp(digits, BITS)), powers - BITS)
            places = np.column_stack([roots, absent, point])
            _, first, copy = np.unique(places, axis=0, return_index=True, return_inverse=True)
        distinct = roots[first], absent[first], point[first]
        regions = trapping_regions(system, listing, self.parameters, *distinct, widest)
        return Regions._make(part[copy] for part in regions)
