"""The gossip job: the mean of the nodes' values."""
