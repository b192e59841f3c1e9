"""The ledger of losses, as columns."""

from pvwatch.engine.results import CAUSES
from pvwatch.grafana.panels import AMBER, BLUE, GREY, KWH, PINK, RUST, SKY, TEAL, Column

_COLORS = {
    "maintenance": PINK,
    "outage": RUST,
    "snow": SKY,
    "curtailment": BLUE,
    "clipping": TEAL,
    "fault": "#882255",
    "shade": "#555555",
    "soiling": AMBER,
    "unexplained": GREY,
}
_PARTS = (*CAUSES, "unexplained")

BY_DAY = [Column(p.title(), f"{p}_kwh", color=_COLORS[p], style="bars") for p in _PARTS]
TOTALS = [Column(p.title(), f"sum({p}_kwh)", KWH, _COLORS[p]) for p in _PARTS]
ABOUT = (
    "Each kWh between the potential and the observed energy stands under one cause. Unexplained is"
    " the remainder, and is negative where a plant made more than expected."
)
