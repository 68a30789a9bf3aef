"""Drills: many runs under random faults, and the smallest schedule that fails."""
