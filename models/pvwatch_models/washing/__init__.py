"""When a wash pays, and which plants a crew should visit first."""

from pvwatch_models.washing.crew import plan_crew
from pvwatch_models.washing.stopping import best_interval_days, cost_by_wash_day

__all__ = ["best_interval_days", "cost_by_wash_day", "plan_crew"]
