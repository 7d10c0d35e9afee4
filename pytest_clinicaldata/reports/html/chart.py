"""Where the marks go in the charts of a study's progress."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pytest_clinicaldata.lock.metrics import RATE_TITLES
from pytest_clinicaldata.lock.run import TrendPoint

_TRANSFERS = 8
"""More would not leave room for their dates. The table under the charts has them all."""
_LEFT, _RIGHT, _TOP, _BOTTOM = 100, 560, 24, 150


class Mark(NamedTuple):
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Chart:
    title: str
    lines: dict[str, list[Mark]]
    scale: list[Mark]
    transfers: list[Mark]
    days: list[Mark]
    """Between each transfer and the next."""


def trend_charts(trend: Sequence[TrendPoint]) -> list[Chart]:
    """Open findings and the error rates. One transfer makes no trend."""
    points = trend[-_TRANSFERS:]
    if len(points) < 2:
        return []
    findings = {"Open findings": [point.open_findings for point in points]}
    rates = {
        title: [_percent(point.metrics[name]) for point in points]
        for name, title in RATE_TITLES.items()
    }
    return [
        _chart("Open findings", points, findings, "{:,.9g}".format, least=6),
        _chart("Error rates", points, rates, "{:.3g}%".format, least=0.01),
    ]


def _percent(rate: Mapping[str, int]) -> float:
    return 100 * rate["count"] / rate["of"] if rate["of"] else 0


def _chart(
    title: str,
    points: Sequence[TrendPoint],
    series: Mapping[str, Sequence[float]],
    text: Callable[[float], str],
    least: float,
) -> Chart:
    top = _round_up(max(least, *(max(values) for values in series.values())))
    step = (_RIGHT - _LEFT) / (len(points) - 1)

    def mark(position: float, value: float, label: str) -> Mark:
        y = _BOTTOM - (_BOTTOM - _TOP) * value / top
        return Mark(round(_LEFT + position * step, 1), round(y, 1), label)

    return Chart(
        title,
        lines={
            name: [mark(at, value, text(value)) for at, value in enumerate(values)]
            for name, values in series.items()
        },
        scale=[mark(0, value, text(value)) for value in (0, top / 2, top)],
        transfers=[mark(at, 0, point.transfer) for at, point in enumerate(points)],
        days=[
            mark(at + 0.5, 0, str((later.date - earlier.date).days))
            for at, (earlier, later) in enumerate(pairwise(points))
        ],
    )


def _round_up(value: float) -> float:
    """A round number whose half is round too."""
    power = 10.0 ** math.floor(math.log10(value))
    return next((m * power for m in (1, 2, 3, 4, 5, 6, 8) if m * power >= value), 10 * power)
