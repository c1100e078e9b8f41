"""Saved networks, pretrained networks and export."""

from unfold.deploy.exporting import export
from unfold.deploy.saved import load, pretrained, save

__all__ = ["export", "load", "pretrained", "save"]
