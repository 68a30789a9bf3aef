"""From what a reader found to a Graph: the rules that are the same for every source."""
