"""Fitting one linear model to the data rows of all nodes: the job, its algebra and methods."""
