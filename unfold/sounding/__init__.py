"""Precoding from noisy, aged pilots: the channel is predicted, and the precoder knows its error."""

from unfold.sounding.chain import Chain
from unfold.sounding.problem import Sounding
from unfold.sounding.scenario import MovingUsers, RandomSoundings, TR38901Users
from unfold.sounding.sparse_bayes import SparseBayes

__all__ = ["Chain", "MovingUsers", "RandomSoundings", "Sounding", "SparseBayes", "TR38901Users"]
