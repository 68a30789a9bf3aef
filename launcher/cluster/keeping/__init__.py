"""A cluster's result, and the run folder that keeps it."""
