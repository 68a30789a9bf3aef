"""The job that solves L x = b for given injections."""
