"""The hold on running nodes: asking them, injecting faults, and collecting their records."""
