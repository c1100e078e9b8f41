"""Paired comparisons of networks, classic solvers and baselines."""

from unfold.evaluation.measure import Comparison, Curve, Method, Protocol, compare, methods_for
from unfold.evaluation.report import write_report
from unfold.evaluation.statistics import summarize
from unfold.evaluation.sweep import Sweep, depth_sweep, scenario_sweep

__all__ = [
    "Comparison",
    "Curve",
    "Method",
    "Protocol",
    "Sweep",
    "compare",
    "depth_sweep",
    "methods_for",
    "scenario_sweep",
    "summarize",
    "write_report",
]
