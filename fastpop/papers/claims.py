"""A printed claim beside its computed value. The verdict follows from those two alone."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

CLOSE = 0.01
"""Numbers that miss a printed digit still agree if they are within this share."""


@dataclass(frozen=True)
class Claim:
    """One row of the report."""

    place: str
    subject: str
    printed: str
    computed: str
    agrees: bool
    verdict: str


def listed(values: Iterable[float], digits: Iterable[int] | None = None) -> str:
    """Such as "(1.50, 2.25)", to some decimal places or else to four figures."""
    texts = (
        [f"{value:.4g}" for value in values]
        if digits is None
        else [f"{value:.{places}f}" for value, places in zip(values, digits)]
    )
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def in_numbers(place: str, subject: str, printed: str, computed: Sequence[float]) -> Claim:
    """`printed` holds numbers as the paper has them, since their digits show their precision."""
    texts = printed.split()
    places = [len(text.partition(".")[2]) for text in texts]
    gaps = [abs(value - float(text)) for text, value in zip(texts, computed, strict=True)]
    # The papers cut digits off as often as they round, so the last may be out by a whole one.
    shares = [
        gap / abs(float(text)) if float(text) else math.inf
        for text, gap, digits in zip(texts, gaps, places)
        if not gap < 10.0**-digits
    ]
    agrees = all(share <= CLOSE for share in shares)
    if not shares:
        verdict = "agrees"
    elif agrees:
        verdict = f"agrees to within {_percent_above(max(shares))}"
    else:
        verdict = f"differs by {max(shares):.1%}" if all(map(math.isfinite, shares)) else "differs"
    shown = listed(computed, (max(digits, 2) for digits in places))
    return Claim(place, subject, listed(map(float, texts), places), shown, agrees, verdict)


def _percent_above(share: float) -> str:
    unit = 10.0 ** math.floor(math.log10(100 * share))
    return f"{math.ceil(100 * share / unit) * unit:.1g}%"


def in_words(place: str, subject: str, printed: str, computed: str, detail: str = "") -> Claim:
    """Both are phrases from one vocabulary. `detail` is shown, and plays no part in the verdict."""
    shown = f"{computed}: {detail}" if detail else computed
    agrees = printed == computed
    return Claim(place, subject, printed, shown, agrees, "agrees" if agrees else "differs")
