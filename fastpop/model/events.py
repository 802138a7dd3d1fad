"""Events: jumps of the states on a date, at an interval, or as a condition comes true."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from fastpop import checks
from fastpop.errors import InputError, shorten, unknown
from fastpop.kernels.programs.program import Op
from fastpop.kernels.system import NEVER
from fastpop.model import parser
from fastpop.model.calculus import derivatives
from fastpop.model.expression import ONE, TIME, ZERO, Expr, apply, state, substitute, walk
from fastpop.model.tomltext import subtable

TRIGGERS = ("at", "every", "when")
_KEYS = (*TRIGGERS, "set", "add")
_EXAMPLE = 'set = { x = "0.5*x" }'
MOST_REPEATS, WHOLE = 24, 1e-9
"""Intervals have a common period if so many of the longest are within this of whole multiples."""


class Event(NamedTuple):
    """It has `when`, or else `at`, `every` or both."""

    sets: tuple[Expr, ...]
    """Every state after it, in terms of those before."""
    at: Expr | None = None
    every: Expr | None = None
    when: Expr | None = None
    adds: tuple[tuple[str, Expr], ...] = ()
    """What it adds to some auxiliary formulas, in terms of the states before it."""

    @property
    def first_date(self) -> Expr | None:
        return self.at or self.every

    @property
    def depends_on_time(self) -> bool:
        """Whether time plays a part in it for ever."""
        formulas = [self.when, *self.sets] if self.when else []
        return bool(self.every) or any(formula.depends_on(TIME) for formula in formulas)


def read_events(
    tables: object, rates: Mapping[str, Expr], names: Mapping[str, Expr], discrete: bool
) -> tuple[tuple[dict[str, Any], ...], tuple[Event, ...]]:
    """The tables of a file with all their formulas as text, and the events that they describe."""
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("begin each event with [[events]], in double brackets.")
    places = [f"event {number}" for number in range(1, len(tables) + 1)]
    texts = tuple(_texts(table, place) for table, place in zip(tables, places))
    return texts, tuple(_event(*pair, rates, names, discrete) for pair in zip(texts, places))


def _texts(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    for key in table:
        if key not in _KEYS:
            raise InputError(f"{place}: {unknown('key', key, _KEYS)}")
    if table.keys().isdisjoint(TRIGGERS):
        raise InputError(
            f'{place} has no trigger. Add every = "T", at = "DATE" or when = "x >= c".'
        )
    if "when" in table and ("at" in table or "every" in table):
        raise InputError(
            f"{place}: 'when' cannot go with 'at' or 'every'. For a date on which something may "
            'happen, put the condition in the value: set = { x = "if(x > c, 0.5*x, x)" }.'
        )
    if not isinstance(table.get("set"), dict) or not table["set"]:
        raise InputError(f"{place} sets nothing. Add a line like {_EXAMPLE}.")
    texts = {key: checks.formula(table[key], f"{place}: {key}") for key in TRIGGERS if key in table}
    sets = {k: checks.formula(v, f"{place}: the value of {k}") for k, v in table["set"].items()}
    if not isinstance(added := table.get("add", {}), dict):
        raise InputError(f'{place}: write add = {{ catch = "0.5*x" }}, not {shorten(added)}.')
    adds = {k: checks.formula(v, f"{place}: the amount of {k}") for k, v in added.items()}
    return {**texts, "set": sets} | ({"add": adds} if adds else {})


def _event(
    texts: Mapping[str, Any],
    place: str,
    states: Mapping[str, Expr],
    names: Mapping[str, Expr],
    discrete: bool,
) -> Event:
    for name in (name for name in texts["set"] if name not in states):
        if name in names:
            raise InputError(
                f"{place} sets {name}, which is not a state. To change a parameter, make it a "
                f'state: {name} = "{name if discrete else 0}" under [equations].'
            )
        raise InputError(f"{place} sets an {unknown('state', name, states)}")
    sets = tuple(
        parser.parse(texts["set"].get(name, name), names, f"{place}, {name}") for name in states
    )
    amounts = texts.get("add", {}).items()
    adds = tuple((k, parser.parse(text, names, f"{place}, {k}")) for k, text in amounts)
    triggers = {k: parser.parse(texts[k], names, f"{place}, {k}") for k in TRIGGERS if k in texts}
    for key in triggers.keys() - {"when"}:
        if triggers[key].variables:
            raise InputError(f"{place}, {key}: it must not depend on a state or on t.")
    if when := triggers.get("when"):
        flowing = [TIME, *(names[name] for name, rate in states.items() if rate is not ZERO)]
        moving = 0 if discrete else sum(variable.variables for variable in flowing)
        _check_condition(when, f"{place}, when = {shorten(texts['when'])}", moving)
        if not discrete and (date := _date_in(when)):
            return Event(sets, at=date, adds=adds)
    return Event(sets, **triggers, adds=adds)


def _check_condition(condition: Expr, place: str, moving: int) -> None:
    """`moving` has the bits of the variables that flow, and so are never seen at one exact value."""
    if not condition.variables:
        raise InputError(f"{place}: it names no state, so it never turns true.")
    leaves = walk([condition], lambda node: node.op != Op.SWITCH)
    if any(node.op in (Op.STATE, Op.TIME) for node in leaves):
        raise InputError(f"{place}: expected a comparison, such as x >= c.")
    if condition.op == Op.SWITCH and condition.operands[::2] == (ZERO, ZERO):
        size = condition.operands[1]
        smooth = walk([size], lambda node: node.op not in (Op.SWITCH, Op.FLOOR))
        if size.op == Op.ABS and any(a.variables & moving and not a.operands for a in smooth):
            raise InputError(f"{place}: that holds for no length of time, so write >= or <=.")


def _date_in(condition: Expr) -> Expr | None:
    """The date in a condition such as t > 10, or NEVER if that is true from the start."""
    if condition.op != Op.SWITCH or condition.variables != TIME.variables:
        return None
    left, right, below, above = condition.operands
    if any(
        node.op in (Op.SWITCH, Op.FLOOR) and node.variables for node in walk(condition.operands)
    ):
        return None
    [slope] = derivatives([left - right], TIME)
    if slope.op != Op.NUMBER or slope is ZERO:
        return None
    if ((below, above) if slope.value > 0 else (above, below)) != (ZERO, ONE):
        return None
    date = -substitute([left - right], {TIME: ZERO})[0] / slope
    strict = above is ZERO  # Then it is still false on the date itself.
    past = (date, ZERO, NEVER, date) if strict else (ZERO, date, date, NEVER)
    return apply(Op.IF_LESS, *past)


def check_additions(events: object, auxiliary: Collection[str]) -> None:
    """Refuse a file's events that set an auxiliary formula, or add to anything else."""
    tables = [t for t in events if isinstance(t, dict)] if isinstance(events, list) else []
    for number, table in enumerate(tables, 1):
        for name in subtable(table, "add"):
            if name not in auxiliary:
                raise InputError(
                    f"event {number} adds to an {unknown('auxiliary formula', name, auxiliary)} "
                    f'One that has only pulses is {name} = "0" under [auxiliary].'
                )
        for name in subtable(table, "set").keys() & auxiliary:
            raise InputError(
                f'event {number} sets the auxiliary formula {name}. Write add = {{ {name} = "AMOUNT" }}.'
            )


def common_period(periods: Collection[Expr]) -> Expr | None:
    """The least time in which each fits a whole number of times, or 0 if there is none."""
    periods = list(dict.fromkeys(periods))
    if len(periods) < 2:
        return next(iter(periods), None)
    longest, common = functools.reduce(functools.partial(apply, Op.MAX), periods), ZERO
    for repeats in range(MOST_REPEATS, 0, -1):
        counts = [longest * repeats / period for period in periods]
        miss = sum((apply(Op.ABS, apply(Op.FLOOR, c + 0.5) / c - 1) for c in counts), ZERO)
        common = apply(Op.IF_LESS, miss, WHOLE, longest * repeats, common)
    return common


def with_jumps(rates: Sequence[Expr], events: Sequence[Event]) -> list[Expr]:
    """The rates plus odd multiples of the events' changes. What is true of these is true of each."""
    mixed = list(rates)
    for k, event in enumerate(events):
        weight = (k + 2) ** -0.37
        mixed = [f + (new - state(i)) * weight for i, (f, new) in enumerate(zip(mixed, event.sets))]
    return mixed
