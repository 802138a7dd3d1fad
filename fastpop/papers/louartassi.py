"""Louartassi, El Alami and Elalami's fishery with a reserve and bird predators."""

import fastpop
from fastpop.papers.chapter import COEXISTENCE, Chapter, by_community
from fastpop.papers.claims import in_words


def louartassi2017(chapter: Chapter) -> None:
    """At each value of alpha2 that the paper simulates."""
    model = fastpop.load_model("marine_reserve")
    variants = {
        f"alpha2 = {value}": model.with_values({"alpha2": value}) for value in (15, 20, 40, 60)
    }
    for setting, variant in variants.items():
        without = by_community(variant)["x y"]
        detail = f"the predator's growth when rare is {without.invasion_rates['z']:.3g}"
        subject = f"The predator-free state at {setting}"
        chapter.claims.append(in_words("Section 4", subject, "stable", without.stability, detail))
    chapter.stability("Section 5", "The interior point", by_community(model).get("x y z"), "stable")
    chapter.outcome("Figure 1", model, COEXISTENCE)
    chapter.figure("Figure 1", model, 100)
    runs = {setting: fastpop.simulate(variants[setting], 100) for setting in list(variants)[1:]}
    chapter.draw("Figures 2-4", "Figures 2 to 4: each state at three values of alpha2.", runs)
    chapter.regimes(model, {"alpha1": "0:150:300", "alpha2": "0:70:300"})
