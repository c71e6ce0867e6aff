"""FlexShare as the paper prints it, sized again with the exact formulas so that it never ships a missed target."""

from flexshare.planner.published.admission import Tally
from flexshare.planner.published.planning import plan_and_tally, plan_published

__all__ = ["Tally", "plan_and_tally", "plan_published"]
