"""Lagui, Traoré and Dosso's five models of three species."""

import fastpop
from fastpop.papers.chapter import (
    ABSENT,
    COEXISTENCE,
    EXTINCTION,
    HETEROCLINIC,
    Chapter,
    by_community,
    fate_of,
)
from fastpop.papers.claims import in_words

COMMUNITIES = {
    "E0": "", "E1": "u", "E2": "w", "E3": "z", "E4": "u w", "E5": "u z", "E6": "w z",
    "The interior point": "u w z",
}  # fmt: skip
STABILITY_TABLES = {  # A letter for each of those, in order.
    "Table 2": {"15a": "uuuu-u--", "15b": "uuuuus-s", "15c": "uuuu-s--"},
    "Table 4": {"16a": "uuuusuuu", "16b": "uuuuuuuu", "16c": "uuuuuuuu"},
}
_MEANINGS = {"s": "stable", "u": "unstable", "-": ABSENT}
BRINK = 0.01
"""A population below this share of its range is taken to be near extinction."""


def lagui2024(chapter: Chapter) -> None:
    """The four models that the paper reviews, and then its own."""
    for place, name, until, printed in (
        ("Figure 3", "may_leonard", 400, HETEROCLINIC),
        ("Figure 6", "two_prey_one_predator", 100, COEXISTENCE),
        ("Figure 9a", "food_chain", 50, COEXISTENCE),
        ("Figure 9b", "food_chain:fig9b", 100, EXTINCTION),
        ("Figure 9c", "food_chain:fig9c", 100, EXTINCTION),
    ):
        chapter.figure(place, model := fastpop.load_model(name), until)
        chapter.outcome(place, model, printed)
    _harvesting(chapter)
    _defended_prey(chapter)
    _stability_tables(chapter)
    _total_extinction(chapter)
    for name, grid in {
        "may_leonard": {"a": "0:3:300", "b": "0:3:300"},
        "two_prey_one_predator": {"c1": "0:3:300", "c2": "0:3:300"},
        "food_chain": {"a": "0.017:2:300:log"},
        "leslie_gower_harvest": {"q": "0.1:10:300", "p": "0.005:0.3:300"},
    }.items():
        chapter.regimes(fastpop.load_model(name), grid)
    chapter.basins(
        fastpop.load_model("defended_prey:fig17c"), {"u": "0.01:30:200:log", "z": "0.01:70:200:log"}
    )


def _harvesting(chapter: Chapter) -> None:
    chapter.figure("Figure 12a", model := fastpop.load_model("leslie_gower_harvest"), 100)
    chapter.resting_place("Figure 12a", model, "49 33 31")
    for part, printed in {"b": "survives", "c": "survives", "d": "dies out"}.items():
        model = fastpop.load_model(f"leslie_gower_harvest:fig12{part}")
        run, fate = chapter.figure(place := f"Figure 12{part}", model, 150), fate_of(model)
        detail = f"it dips to {run.series['x'].min():.2g}"
        detail += f", then settles at {fate.state['x']:.4g}" if fate.state else ""
        subject = f"The prey at q = {model.parameters['q']:g}"
        computed = "survives" if "x" in fate.survivors else "dies out" if fate.state else fate.words
        chapter.claims.append(in_words(place, subject, printed, computed, detail))


def _defended_prey(chapter: Chapter) -> None:
    spans = {"15a": 100, "15b": 50, "15c": 250, "16a": 30, "16b": 30, "16c": 30}
    spans |= {"17a": 100, "17b": 100, "17c": 30, "17d": 100}
    models = {part: fastpop.load_model(f"defended_prey:fig{part}") for part in spans}
    for part, until in spans.items():
        chapter.figure(f"Figure {part}", models[part], until)
    chapter.outcome("Figure 15a", models["15a"], HETEROCLINIC)
    chapter.resting_place("Figure 15b", models["15b"], "70 175 49")
    chapter.resting_place("Figure 15c", models["15c"], "46.8 13.2 46.8")
    for part in ("16a", "16b", "16c"):
        fate, lost = fate_of(models[part]), "a species dies out"
        computed = lost if 0 in fate.state.values() else fate.words
        detail = f"{fate.words}, {fate.place}"
        chapter.claims.append(in_words(f"Figure {part}", "Outcome", lost, computed, detail))
    for part in ("17a", "17b"):
        chapter.outcome(f"Figure {part}", models[part], COEXISTENCE)
        interior = by_community(models[part]).get("u w z")
        chapter.stability(f"Figure {part}", "The interior point", interior, "stable")
    for part in ("17c", "17d"):
        fate, brink = fate_of(models[part]), "near extinction"
        scarce = fate.state.get("z", 0) < BRINK * models[part].ranges["z"][1]
        computed = fate.words if not fate.state else brink if scarce else "plentiful"
        subject, detail = "The top predator z", f"{fate.words}, {fate.place}"
        chapter.claims.append(in_words(f"Figure {part}", subject, brink, computed, detail))


def _stability_tables(chapter: Chapter) -> None:
    for place, columns in STABILITY_TABLES.items():
        for part, letters in columns.items():
            found = by_community(fastpop.load_model(f"defended_prey:fig{part}"))
            for (name, community), letter in zip(COMMUNITIES.items(), letters, strict=True):
                chapter.stability(
                    place, f"{name} in {part}", found.get(community), _MEANINGS[letter]
                )


def _total_extinction(chapter: Chapter) -> None:
    """A species that grows when all are rare keeps the total away from zero."""
    presets = fastpop.load_model("defended_prey").presets
    origins = [by_community(fastpop.load_model(f"defended_prey:{name}"))[""] for name in presets]
    w, z = (min(origin.invasion_rates[name] for origin in origins) for name in "wz")
    detail = (
        "when everything is rare, w and z grow at the rates r2 and r3, "
        f"which in the paper's {len(presets)} settings are at least {w:g} and {z:g}"
    )
    computed = "impossible" if max(w, z) > 0 else "possible"
    chapter.claims.append(
        in_words("Theorem 3.5", "All three die out", "possible", computed, detail)
    )
