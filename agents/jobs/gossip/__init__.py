"""Randomized gossip, with or without momentum."""
