"""The resistances job: the effective resistance of every pair of nodes."""
