"""Effective resistances: the job, its certificate and its methods."""
