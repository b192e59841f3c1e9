"""Where the bars of the waterfall and of the energy chart stand. Templates draw them as SVG."""

import math
from collections.abc import Sequence

from msgspec import Struct

from pvwatch.engine.results import CAUSES
from pvwatch.report.period import Period
from pvwatch.sinks.figures import Money, Priced, Sums, worth


class Look(Struct, frozen=True):
    label: str
    colour: str


#: Faults are red to magenta, dirt is amber and energy is blue: nothing rests on red against green.
#: These are mid tones, which stand out on a light page and a dark one.
LOOKS = {
    "potential": Look("Potential", "#7c8aa3"),
    "maintenance": Look("Maintenance", "#9a7bd6"),
    "outage": Look("Outages", "#b9175c"),
    "snow": Look("Snow", "#7fd0e8"),
    "curtailment": Look("Curtailment", "#12968a"),
    "clipping": Look("Clipping", "#a9c47a"),
    "fault": Look("Faults while running", "#f0809f"),
    "shade": Look("Shade", "#66625c"),
    "soiling": Look("Dirt", "#dd9c1b"),
    "unmetered": Look("Not metered", "#c3c9d4"),
    "unexplained": Look("Unexplained", "#c3c9d4"),
    "observed": Look("Made", "#4a82dc"),
}
#: Less than a Wh is rounding.
_LEAST_KWH = 0.001


class Step(Struct, frozen=True):
    """A row of the waterfall. The totals are positive, and a step is negative where it takes."""

    name: str
    look: Look
    kwh: float
    share_pct: float
    value: Money
    #: In percent of the chart's width.
    left: float
    width: float

    @property
    def is_total(self) -> bool:
        return self.name in ("potential", "observed")


class Waterfall(Struct, frozen=True):
    steps: list[Step]
    #: Where the bars begin. From zero, most losses would be too thin to see.
    origin_kwh: float
    #: Made on days with no expectation. It is in no step.
    unjudged_kwh: float


def waterfall(plants: Sequence[Priced], sums: Sums) -> Waterfall | None:
    """Return the way from potential to observed energy. `sums` are those of all the `plants`."""
    potential = sums.potential_kwh
    if not potential:
        return None
    moves, level = [], potential
    for name in (*CAUSES, "unmetered", "unexplained"):
        taken = getattr(sums, f"{name}_kwh") or 0
        if abs(taken) >= _LEAST_KWH:
            moves.append((name, f"{name}_kwh", -1, level, level - taken))
            level -= taken
    levels = [potential, *(end for *_, end in moves)]
    low, high = min(levels), max(levels)
    origin = max(low - 0.6 * (high - low), 0) if high > low else 0

    def step(name: str, figure: str, sign: int, start: float, end: float) -> Step:
        kwh = sign * (getattr(sums, figure) or 0)
        value = {unit: sign * each for unit, each in worth(plants, figure).items()}
        left, right = (100 * (edge - origin) / (high - origin) for edge in sorted((start, end)))
        return Step(name, LOOKS[name], kwh, 100 * kwh / potential, value, left, right - left)

    steps = [
        step("potential", "potential_kwh", 1, origin, potential),
        *(step(*move) for move in moves),
        step("observed", "judged_kwh", 1, origin, level),
    ]
    return Waterfall(steps, origin, sums.unjudged_kwh or 0)


class Block(Struct, frozen=True):
    look: Look
    #: In percent of the chart's height.
    bottom: float
    height: float


class Column(Struct, frozen=True):
    label: str
    blocks: list[Block]
    #: The heights of the two yardsticks.
    expected: float | None
    budget: float | None


class EnergyChart(Struct, frozen=True):
    columns: list[Column]
    unit: str
    #: Each line's value in `unit`, and its height.
    ticks: list[tuple[float, float]]
    legend: list[Look]


def energy_chart(parts: Sequence[tuple[Period, Sums]], *, with_budget: bool) -> EnergyChart:
    """Return a column for each day or month: the energy made, and on top of it each loss."""
    names = [n for n in ("observed", *CAUSES) if any(getattr(s, f"{n}_kwh") for _, s in parts)]
    stacks = [[getattr(sums, f"{name}_kwh") or 0 for name in names] for _, sums in parts]
    marks = [(_expected_kwh(sums), sums.budget_kwh if with_budget else None) for _, sums in parts]
    highest = max(*map(sum, stacks), *(kwh or 0 for pair in marks for kwh in pair), _LEAST_KWH)
    spacing = _round_spacing(highest / 5)
    lines = math.ceil(highest / spacing)

    def height(kwh: float) -> float:
        return 100 * kwh / (lines * spacing)

    columns = [
        Column(
            f"{period.first:%b}" if period.unit == "month" else str(period.first.day),
            [
                Block(LOOKS[name], height(sum(stack[:index])), height(kwh))
                for index, (name, kwh) in enumerate(zip(names, stack, strict=True))
                if kwh > 0
            ],
            *(height(kwh) if kwh else None for kwh in pair),
        )
        for (period, _), stack, pair in zip(parts, stacks, marks, strict=True)
    ]
    unit, size = ("MWh", 1000) if spacing >= 1000 else ("kWh", 1)
    ticks = [(line * spacing / size, 100 * line / lines) for line in range(lines + 1)]
    return EnergyChart(columns, unit, ticks, [LOOKS[name] for name in names])


def _expected_kwh(sums: Sums) -> float | None:
    """Return the expectation, with the energy that had none counted as it was made."""
    if sums.expected_kwh is None:
        return None
    return sums.expected_kwh + (sums.observed_kwh or 0) - (sums.predicted_kwh or 0)


def _round_spacing(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least)
