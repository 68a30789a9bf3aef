"""Randomized gossip, with or without momentum."""

from .job import MIXINGS, ROUNDING, Gossip

__all__ = ["MIXINGS", "ROUNDING", "Gossip"]
