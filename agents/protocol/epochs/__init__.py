"""Epochs, on top of the links: what a job needs of a graph that stands still."""
