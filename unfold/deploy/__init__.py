"""Saved networks, pretrained networks and export."""

from unfold.deploy.best import best_known
from unfold.deploy.choice import load_for
from unfold.deploy.exporting import export
from unfold.deploy.familiar import UnfamiliarProblem
from unfold.deploy.saved import load, pretrained, save

__all__ = ["UnfamiliarProblem", "best_known", "export", "load", "load_for", "pretrained", "save"]
