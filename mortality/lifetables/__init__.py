"""Life tables from observed, forecast or simulated rates."""

from mortality.lifetables.cohort import cohort_life_table
from mortality.lifetables.table import life_table

__all__ = ["cohort_life_table", "life_table"]
