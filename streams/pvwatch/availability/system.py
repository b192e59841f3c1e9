"""A reliability model's solution, as `pvwatch availability SYSTEM.toml` reports it."""

import math
from collections.abc import Sequence

from msgspec import Struct

from pvwatch.availability.system_file import SystemFile
from pvwatch_models.reliability import GeneralRepairSystem, MarkovSystem

#: By five of its slowest repairs a system is close to its steady state.
DEFAULT_TIMES_IN_REPAIRS = (0, 0.1, 0.25, 0.5, 1, 2, 5)


class AtTime(Struct, omit_defaults=True):
    time_h: float
    availability: float
    reliability: float | None = None
    profit: float | None = None
    unrepaired_profit: float | None = None


class Solution(Struct):
    model: str
    availability: float
    states: int
    #: None if the system never stops.
    mttf_h: float | None
    #: The availability gained by halving each subsystem's failure rate, largest first.
    improvements: dict[str, float]
    over_time: list[AtTime]
    state_probabilities: dict[str, float]


def solve(source: SystemFile, times_h: Sequence[float] | None = None) -> Solution:
    system = source.system
    times = times_h or [
        float(f"{k * source.slowest_repair_h:.2g}") for k in DEFAULT_TIMES_IN_REPAIRS
    ]
    curves = [system.availability_at(times)]
    if isinstance(system, GeneralRepairSystem):
        model, states = "general repair times", system.steady_state
        curves.append(system.reliability_at(times))
        if profit := source.profit:
            money = (profit.revenue_per_h, profit.cost_per_h)
            curves += [system.profit_at(times, *money), system.unrepaired_profit_at(times, *money)]
    else:
        model, states = "Markov chain", _named_states(system)
    return Solution(
        model=model,
        availability=system.availability,
        states=len(states),
        mttf_h=system.mttf_h if math.isfinite(system.mttf_h) else None,
        improvements=system.improvements(),
        over_time=[AtTime(*map(float, row)) for row in zip(times, *curves, strict=True)],
        state_probabilities=dict(sorted(states.items(), key=lambda state: -state[1])),
    )


def _named_states(chain: MarkovSystem) -> dict[str, float]:
    named = {}
    for state, probability in zip(chain.states, chain.steady_state, strict=True):
        failures = [
            f"{part.name} down" if failed > part.spares else f"{part.name} {failed} failed"
            for part, failed in zip(chain.subsystems, state, strict=True)
            if failed
        ]
        named[", ".join(failures) or "working"] = float(probability)
    return named
