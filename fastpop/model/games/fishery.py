"""The [fishery] table: which parameters play which part in the fishermen's game."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from fastpop.errors import InputError, shorten, unknown

MAX_EFFORTS = 200
_REQUIRED = ("species", "effort", "catchability", "price", "cost")
_OPTIONAL = ("premium", "floor", "catch")

Names = tuple[str, ...]


@dataclass(frozen=True)
class Fishery:
    """Names, with one for each species. An optional entry that was left out is empty."""

    species: Names
    effort: Names
    catchability: Names
    price: Names
    premium: Names
    floor: Names
    catch: Names
    """Formulas, where the others are parameters."""
    cost: tuple[Names, ...]
    """By fisherman, then by species."""

    def non_negative(self) -> dict[str, str]:
        """The parameters that must not be negative, with the part that each plays."""
        roles = {role: getattr(self, role) for role in ("catchability", "price", "floor")}
        roles["cost"] = sum(self.cost, ())
        return {name: role for role, names in roles.items() for name in names}


def read_fishery(
    table: Mapping[str, Any],
    parameters: Collection[str],
    states: Collection[str],
    formulas: Collection[str],
) -> Fishery:
    """Check the table of a model file."""
    for key in table:
        if key not in _REQUIRED + _OPTIONAL:
            raise InputError(f"[fishery]: {unknown('key', key, _REQUIRED + _OPTIONAL)}")
    for key in _REQUIRED:
        if key not in table:
            raise InputError(f"[fishery]: '{key}' is missing.")
    species = _names("species", table["species"], "state", states)

    def per_species(key: str, entry: object) -> Names:
        shared = isinstance(entry, str) and key in ("cost", "floor")
        known = ("formula", formulas) if key == "catch" else ("parameter", parameters)
        names = _names(key, [entry] * len(species) if shared else entry, *known)
        if len(names) != len(species):
            raise InputError(
                f"[fishery] {key}: its length is {len(names)}, but there are {len(species)} species."
            )
        return names

    if not isinstance(table["cost"], list) or not table["cost"]:
        raise InputError("[fishery] cost: expected a list with an entry for each fisherman.")
    if len(table["cost"]) * len(species) > MAX_EFFORTS:
        raise InputError(f"[fishery]: fishermen times species is over the limit of {MAX_EFFORTS}.")
    lists = {
        key: per_species(key, table[key]) if key in table else ()
        for key in (*_REQUIRED[1:4], *_OPTIONAL)
    }
    fishery = Fishery(
        species, cost=tuple(per_species("cost", entry) for entry in table["cost"]), **lists
    )
    for key, names, others in (
        ("species", species, ()),
        ("effort", fishery.effort, (*fishery.non_negative(), *fishery.premium)),
    ):
        for name in names:
            if names.count(name) > 1 or name in others:
                raise InputError(f"[fishery] {key}: '{name}' is named twice.")
    return fishery


def _names(key: str, entry: object, what: str, known: Collection[str]) -> Names:
    if not isinstance(entry, list) or not entry or not all(isinstance(name, str) for name in entry):
        raise InputError(f"[fishery] {key}: expected a list of {what} names, not {shorten(entry)}.")
    for name in entry:
        if name not in known:
            raise InputError(f"[fishery] {key}: {unknown(what, name, known)}")
    return tuple(entry)
