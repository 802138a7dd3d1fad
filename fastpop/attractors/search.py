"""The setting in which attractors are searched for."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from fastpop.kernels.lanes import Control
from fastpop.kernels.system import Flags, Floats, Parameters, System
from fastpop.model.compiled import CompiledModel

HORIZON = 1e200
"""Only a trajectory that is at rest, or running away, takes steps long enough to get this far."""


class Cancelled(Exception):
    """The run was stopped, and this tile's work is of no use."""


@dataclass(frozen=True)
class Search:
    """A compiled model at some parameter points, and the limits of the work."""

    compiled: CompiledModel
    parameters: Parameters
    rtol: float
    max_steps: int
    stop: Flags

    @property
    def system(self) -> System:
        """The model, as kernels take it."""
        return self.compiled.system

    def at(self, varied: Mapping[str, Floats]) -> "Search":
        """The same search at other points."""
        return dataclasses.replace(self, parameters=self.compiled.parameters(varied))

    def control(self, steps: int) -> Control:
        """Limits for flying each cell a number of steps."""
        if self.stop[0]:
            raise Cancelled
        return Control(self.rtol, HORIZON, steps, self.stop)
