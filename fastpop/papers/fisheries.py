"""The three papers of Agmour, Bentounsi, Achtaich and El Foutayeni, which share one plan."""

from collections.abc import Sequence

import numpy as np

import fastpop
from fastpop.papers.chapter import COEXISTENCE, Chapter, by_community, starting_at
from fastpop.papers.claims import in_numbers, in_words, listed

RARE = 0.01
"""The papers start a species here to stand for its absence."""
HIGH_PRICE, SLIGHT_GAIN = 1e9, 1e-3

# Tables 3 to 5: three prices, then the two fishermen's efforts, catches and profits.
AGMOUR_PRICES = """
   1     2     3  17.0451 16.5151  245.0957 234.4651     282    269
  11    17    23  17.5943 17.5314  246.4411 245.9382    2959   2942
  16    27    48  17.6383 17.6073  246.5725 246.2429    4513   4500
  31    47    78  17.6552 17.6363  246.6298 246.3781    8479   8465
  51    70   108  17.6627 17.6492  246.6552 246.5718   13584  13567
  84   101   273  17.6734 17.6677  246.6865 246.5974   23130  23118
 106   133   327  17.6749 17.6702  246.6923 246.6334   29111  29099
 340   378   427  17.6769 17.6736  246.7020 246.6334   85598  85572
 574   577   606  17.6783 17.6760  246.7063 246.6582  142017 141987
 808   811   914  17.6794 17.6778  246.7095 246.6775  200558 200531
 917   956   981  17.6795 17.6781  246.7101 246.6804  227721 227692
1000  1079  1090  17.6797 17.6784  246.7107 246.6839  249295 249266
"""
BENTOUNSI_PRICES = """
  0.5  0.75     1  182.2202 173.3303  1.52469 1.38889      2     1
    5   7.5    10  198.2224 197.3330  1.36024 1.35055     34    32
   20    30    60  199.4130 199.1188  1.34079 1.33824     96    95
   50    70   100  199.7626 199.6433  1.33632 1.33531    229   228
   90   120   250  199.8282 199.7416  1.33554 1.33479    302   301
  220   400   510  199.9113 199.8662  1.33446 1.33408    611   610
 2200  3000  5100  199.9113 199.9915  1.33344 1.33340   6131  6130
20000 30000 60000  199.9113 199.9915  1.33344 1.33340  71331 71300
"""


def agmour2017(chapter: Chapter) -> None:
    """Three competitors, and two fishermen."""
    model, fishery = map(fastpop.load_model, ["three_competitors", "three_competitors:fishery"])
    starts = [
        (RARE, RARE, RARE), (70, RARE, RARE), (RARE, 50, RARE), (RARE, RARE, 40),
        (60, 28, RARE), (59, RARE, 38), (RARE, 48, 39), (49, 30, 38),
    ]  # fmt: skip
    _only_interior_is_stable(chapter, "Section 2", model, "49 30 38")
    _figures(chapter, model, starts, until=30)
    _price_tables(chapter, fishery, AGMOUR_PRICES, effort="17.68", catch="246.7")
    chapter.regimes(fishery, {"E1": "0:6:300", "E3": "0:60:300"})


def agmour2018(chapter: Chapter) -> None:
    """Two competitors and a predator."""
    model = fastpop.load_model("two_prey_logistic_predator")
    starts = [
        (RARE, RARE, RARE), (700, RARE, RARE), (RARE, 500, RARE), (RARE, RARE, 400),
        (609, 286, RARE), (583, RARE, 415), (RARE, 479, 406), (484, 308, 416),
    ]  # fmt: skip
    _only_interior_is_stable(chapter, "Section 4", model, "485 309 416")
    found = by_community(model)
    for number, start in enumerate(starts[1:], 2):
        printed = " ".join(f"{value:.0f}" for value in start)
        state = list(found[_community(model, start)].state.values())
        chapter.claims.append(in_numbers(f"Figure {number}", f"P{number} lies at", printed, state))
    _figures(chapter, model, starts, until=30)
    runs = {listed(start): fastpop.simulate(starting_at(model, start), 30) for start in starts}
    caption = "Figures 9 to 11: each stock from several starts, here those of Figures 1 to 8."
    chapter.draw("Figures 9-11", caption, runs)
    proof = fastpop.equilibria(model).certificates["global_stability"]
    detail = f"proved with Volterra weights {listed(proof['weights'].values())}" if proof else ""
    computed = "globally stable" if proof and all(proof["state"].values()) else "not established"
    chapter.claims.append(in_words("Figures 9 to 11", "P8", "globally stable", computed, detail))
    chapter.regimes(model, {"alpha": "0:0.006:300", "c21": "0:0.004:300"})


def bentounsi2018(chapter: Chapter) -> None:
    """A chain of three stocks, and two fishermen."""
    model = fastpop.load_model("tritrophic_fishery")
    starts = [
        (RARE, RARE, RARE), (1.01, RARE, RARE), (RARE, 1.01, RARE), (RARE, RARE, 1.01),
        (1.01, 1.02, RARE), (1.05, RARE, 1.5), (RARE, 1.4, 1.65), (46.7, 39.9, 31.1),
    ]  # fmt: skip
    _figures(chapter, model, starts, until=5)
    _price_tables(chapter, model, BENTOUNSI_PRICES, effort="200", catch="1.3333")
    chapter.regimes(model, {"E1": "0:150:300", "E3": "0:450:300"})


def _community(model: "fastpop.Model", start: Sequence[float]) -> str:
    return " ".join(name for name, value in zip(model.states, start) if value > RARE)


def _only_interior_is_stable(
    chapter: Chapter, place: str, model: "fastpop.Model", printed: str
) -> None:
    found, everyone = by_community(model), " ".join(model.states)
    stable = " and ".join(
        "the interior point" if community == everyone else f"that of {community or 'none'}"
        for community, equilibrium in found.items()
        if equilibrium.stability == "stable"
    )
    chapter.claims += [
        in_words(place, "Stable equilibria", "the interior point", stable or "none"),
        in_numbers(place, "The interior point", printed, list(found[everyone].state.values())),
    ]


def _figures(
    chapter: Chapter, model: "fastpop.Model", starts: Sequence[Sequence[float]], until: float
) -> None:
    """Figure k starts beside equilibrium k. Only the last, with all three, is said to be stable."""
    found = by_community(model)
    for number, start in enumerate(starts, 1):
        place, printed = f"Figure {number}", "stable" if number == len(starts) else "unstable"
        chapter.stability(place, f"P{number}", found.get(_community(model, start)), printed)
        chapter.outcome(place, starting_at(model, start), COEXISTENCE)
        chapter.figure(place, starting_at(model, start), until)


def _price_tables(
    chapter: Chapter, model: "fastpop.Model", table: str, effort: str, catch: str
) -> None:
    """By the papers' own closed form. `effort` and `catch` are the printed limits at high prices."""
    rows = [line.split() for line in table.strip().splitlines()]
    prices = np.array([row[:3] for row in rows], float)
    points = dict(zip(("p1", "p2", "p3"), prices.T))
    formula = fastpop.nash(model, points=points, solution="published_formula")
    measures = {
        "Efforts": formula.effort.sum(axis=-1),
        "Catches": formula.catch,
        "Profits": formula.profit,
    }
    for k, (measure, values) in enumerate(measures.items()):
        for row, computed in zip(rows, values):
            subject = f"{measure} at prices ({', '.join(row[:3])})"
            printed = row[3 + 2 * k : 5 + 2 * k]
            chapter.claims.append(
                in_numbers(f"Table {3 + k}", subject, " ".join(printed), computed)
            )
    limit = fastpop.nash(
        model.with_values(dict.fromkeys(points, HIGH_PRICE)), solution="published_formula"
    )
    chapter.claims += [
        in_numbers("Table 3", "Effort as prices grow", effort, [limit.effort[0].sum()]),
        in_numbers("Table 4", "Catch as prices grow", catch, [limit.catch[0]]),
    ]
    _against_the_exact_game(chapter, model, points)


def _against_the_exact_game(
    chapter: Chapter, model: "fastpop.Model", points: dict[str, np.ndarray]
) -> None:
    papers, exact = (
        fastpop.nash(model, points=points, solution=s) for s in ("published_lcp", "exact")
    )
    gains = np.maximum(papers.read("gain"), 0) / papers.profit
    nash = "a Nash equilibrium"
    chapter.claims.append(
        in_words(
            "Tables 3 to 5",
            "The solution of the paper's complementarity problem",
            nash,
            nash if gains.max() < SLIGHT_GAIN else f"not {nash}",
            f"a fisherman gains {gains.min():.1%} to {gains.max():.1%} by deviating",
        )
    )
    emptied = dict(zip(exact.species, (exact.stock <= 0).sum(axis=0)))
    losses = [f"{name} is fished to zero in {rows} rows" for name, rows in emptied.items() if rows]
    computed = "a stock is lost" if losses else "all are preserved"
    subject = "Stocks at the exact Nash equilibrium"
    chapter.claims.append(
        in_words("Tables 3 to 5", subject, "all are preserved", computed, ", ".join(losses))
    )
    chapter.draw(
        "game", "Not in the paper. The exact game at the tables' prices, row by row.", exact
    )
