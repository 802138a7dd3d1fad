"""How a cell ended."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of one cell. The numbers are stored in result files and never change."""

    NOT_COMPUTED = 0
    OK = 1
    STEP_BUDGET = 2
    BLOW_UP = 3
    NOT_FINITE = 4
    STEP_TOO_SMALL = 5
    NOT_ATTRACTING = 6
    NOT_CONCAVE = 7
    SINGULAR = 8
    INFEASIBLE = 9
    UNSOLVED = 10
    TOO_MANY = 11
    SLIDING = 12
    IRREGULAR_WITH_JUMPS = 13
    UNRECOGNISED = 14
    OUTSIDE = 15
    LEFT = 16
    PILE_UP = 17
    COLLAPSE = 18
    CYCLES = 19
    NO_EQUILIBRIUM = 20
    SEVERAL = 21

    @property
    def meaning(self) -> str:
        """What happened, and the remedy if there is one."""
        return _MEANINGS[self]


_MEANINGS = {
    Status.NOT_COMPUTED: "not computed",
    Status.OK: "finished",
    Status.STEP_BUDGET: "ran out of steps; raise --max-steps",
    Status.BLOW_UP: "a state grew without bound",
    Status.NOT_FINITE: "an equation gave NaN or infinity; look for a zero divisor or negative root",
    Status.STEP_TOO_SMALL: "the step shrank to nothing; look for a singularity in the equations",
    Status.NOT_ATTRACTING: "stays on an equilibrium or orbit that does not attract its neighbours",
    Status.NOT_CONCAVE: "the game is not concave, so first-order conditions prove no equilibrium",
    Status.SINGULAR: "the game is singular: efforts do not determine the stocks",
    Status.INFEASIBLE: "no efforts keep every stock at or above its floor",
    Status.UNSOLVED: "no solution was found that passes verification",
    Status.TOO_MANY: "has far more equilibria than the other cells; map it apart",
    Status.SLIDING: "is held on two thresholds at once; smooth one of them with tanh",
    Status.IRREGULAR_WITH_JUMPS: "moves irregularly in a model whose rates jump; smooth them with tanh",
    Status.UNRECOGNISED: "has settled into a motion that passes no test; look at it with simulate",
    Status.OUTSIDE: "starts where the model allows no state",
    Status.LEFT: "left the region that the constraints allow",
    Status.PILE_UP: "events pile up: endlessly many of them fall in a finite time",
    Status.COLLAPSE: "the stocks collapse before more effort stops paying",
    Status.CYCLES: "the efforts that pay best leave the stocks cycling, with no stable equilibrium",
    Status.NO_EQUILIBRIUM: "no equilibrium in pure strategies: some fisherman always gains by a change",
    Status.SEVERAL: "the game has several equilibria",
}
