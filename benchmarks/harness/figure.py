"""One measured figure and its target."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A measurement. With a ``peer``, the target applies to the ratio peer / value; without one, to the value."""

    name: str
    value: float
    unit: str
    peer: float | None = None
    peer_name: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def ratio(self) -> float | None:
        return None if self.peer is None else self.peer / self.value

    @property
    def met(self) -> bool | None:
        """None if the figure has no target."""
        if self.at_least is None and self.at_most is None:
            return None
        judged = self.value if self.ratio is None else self.ratio
        return (self.at_least is None or judged >= self.at_least) and (self.at_most is None or judged <= self.at_most)

    @property
    def target(self) -> str:
        suffix = f" {self.unit}" if self.peer is None else "×"
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {bound:.4g}{suffix}".rstrip() for sign, bound in bounds if bound is not None)
