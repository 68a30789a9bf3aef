"""Randomized gossip, with or without momentum."""

from .job import MAX_VALUE, MIXINGS, ROUNDING, Gossip

__all__ = ["MAX_VALUE", "MIXINGS", "ROUNDING", "Gossip"]
