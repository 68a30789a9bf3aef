"""What the other folders talk about: plans, faults, results and run folders."""
