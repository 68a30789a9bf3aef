"""A user's own algorithm, as the launcher sees it. None of its code runs here."""
