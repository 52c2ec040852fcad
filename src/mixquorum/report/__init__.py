"""A model explained: one HTML page, its plots, and its verdicts as a table.

Everything here takes an `Aggregation`, a `Model` or a fitted `DistributedMixture`.
"""

from mixquorum.report.page import write_report
from mixquorum.report.table import diagnostics

__all__ = ["diagnostics", "write_report"]
