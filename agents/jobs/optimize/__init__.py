"""One linear model for the rows of all nodes: the job, its algebra and its methods."""
