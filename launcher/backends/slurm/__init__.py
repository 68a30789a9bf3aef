"""Nodes as processes on the machines of a Slurm allocation. See docs/slurm.md."""
