"""Where the marks go in the charts of a study's progress."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pytest_clinicaldata.lock.metrics import COMPLETENESS, RATE_TITLES, days_late
from pytest_clinicaldata.reports.wording import lateness, share
from pytest_clinicaldata.review.history import TrendPoint

_TRANSFERS = 7
"""More would not leave room for their dates. The table under the charts has them all."""
_RIGHT = 565
_HEIGHT = 184
_ROOM_FOR_VALUES = 24


class Mark(NamedTuple):
    """A point in the drawing, and its label."""

    x: float
    y: float
    text: str


class Line(NamedTuple):
    """Each line has a band and a scale of its own, since the rates differ a thousandfold."""

    name: str
    zero: float
    marks: list[Mark]


@dataclass(frozen=True)
class Chart:
    """Lines over the same transfers."""

    title: str
    lines: list[Line]
    transfers: list[Mark]
    days: list[Mark]
    """Between each transfer and the next."""


def trend_charts(trend: Sequence[TrendPoint]) -> list[Chart]:
    """Open findings, the error rates, completeness and lateness. One transfer makes no trend."""
    points = trend[-_TRANSFERS:]
    if len(points) < 2:
        return []
    findings = {"": [(point.open_findings, f"{point.open_findings:,}") for point in points]}
    rates = {
        title: [_rate(**point.metrics[name]) for point in points]
        for name, title in RATE_TITLES.items()
    }
    charts = [
        _chart("Open findings", points, findings, 45),
        _chart("Error rates", points, rates, 160),
    ]
    # Transfers that release 1.0 recorded have no completeness.
    filled = (point.metrics.get(COMPLETENESS) for point in points)
    shares = [_rate(**each) if each and each["of"] else None for each in filled]
    if sum(map(bool, shares)) > 1:
        charts.append(_chart("Completeness", points, {"": shares}, 45))
    if any(point.due for point in points):
        late = [(max(days_late(point) or 0, 0), lateness(point)) for point in points]
        charts.append(_chart("Lateness", points, {"": late}, 45))
    return charts


def _rate(count: int, of: int) -> tuple[float, str]:
    return count / of if of else 0, share(count, of)


def _chart(
    title: str,
    points: Sequence[TrendPoint],
    series: Mapping[str, Sequence[tuple[float, str] | None]],
    left: int,
) -> Chart:
    step, band = (_RIGHT - left) / (len(points) - 1), _HEIGHT / len(series)

    def mark(position: float, y: float, text: str) -> Mark:
        return Mark(round(left + position * step, 1), round(y, 1), text)

    lines = []
    for number, (name, values) in enumerate(series.items(), 1):
        zero = number * band
        known = [(at, *value) for at, value in enumerate(values) if value]
        scale = (band - _ROOM_FOR_VALUES) / (max(value for _, value, _ in known) or 1)
        marks = [mark(at, zero - scale * value, text) for at, value, text in known]
        lines.append(Line(name, zero, marks))
    return Chart(
        title,
        lines,
        transfers=[mark(at, _HEIGHT, point.transfer) for at, point in enumerate(points)],
        days=[
            mark(at + 0.5, _HEIGHT, str((later.date - earlier.date).days))
            for at, (earlier, later) in enumerate(pairwise(points))
        ],
    )
