"""What `fastpop bench` measured."""

from dataclasses import asdict, dataclass
from typing import Any

from fastpop.results.text import percent, table


@dataclass(frozen=True)
class Speed:
    """Steps and floating-point operations are on one thread. Cells are of a basin map, by threads."""

    cpu: str
    vector_bits: int
    versions: dict[str, str]
    steps_per_second: float
    peak_flops: float
    share_of_peak: float
    cells_per_second: dict[int, float]

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        return asdict(self)

    def __str__(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        rows = [
            [threads, f"{rate / 1e6:.3g}", f"{rate / self.cells_per_second[1]:.2f}"]
            for threads, rate in self.cells_per_second.items()
        ]
        return (
            f"{self.cpu}, {self.vector_bits}-bit vectors; {versions}\n\n"
            f"One thread takes {self.steps_per_second / 1e6:.3g} million RK45 steps a second, "
            f"{percent(self.share_of_peak)} of its peak of {self.peak_flops / 1e9:.3g} GFLOP/s.\n\n"
            + table(["threads", "million basin cells a second", "speed-up"], rows)
        )
