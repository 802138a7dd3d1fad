"""The stability of an equilibrium, as it is stored."""

from enum import IntEnum


class Stability(IntEnum):
    """The numbers are stored in files and never change."""

    UNSTABLE = 0
    STABLE = 1
    NON_HYPERBOLIC = 2
    NONE = 3

    @property
    def word(self) -> str | None:
        """As JSON has it."""
        return None if self is Stability.NONE else self.name.lower().replace("_", "-")
