"""Paired comparisons of networks, classic solvers and baselines: `evaluate`, and its parts."""

from unfold import released
from unfold.evaluation.comparison import Comparison, Curve, EvaluationSettings
from unfold.evaluation.measure import compare
from unfold.evaluation.methods import Method, methods_for
from unfold.evaluation.pattern import plot_beam_pattern
from unfold.evaluation.report import Report, Score, write_report
from unfold.evaluation.run import evaluate
from unfold.evaluation.solutions import Solutions
from unfold.evaluation.statistics import summarize
from unfold.evaluation.sweep import Sweep, depth_sweep, scenario_sweep

__all__ = [
    "Comparison",
    "Curve",
    "EvaluationSettings",
    "Method",
    "Report",
    "Score",
    "Solutions",
    "Sweep",
    "compare",
    "depth_sweep",
    "evaluate",
    "methods_for",
    "plot_beam_pattern",
    "scenario_sweep",
    "summarize",
    "write_report",
]

released.install(__name__)
