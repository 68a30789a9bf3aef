"""The files that let nodes run with no launcher: for Compose, for Swarm, and for plain hosts."""
