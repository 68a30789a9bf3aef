"""The answer of a run, as `Result` gives it: its fields, its history, its plot."""
