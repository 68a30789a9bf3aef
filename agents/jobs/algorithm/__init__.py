"""A user's own algorithm, as a job. docs/algorithms.md describes what it sees."""
