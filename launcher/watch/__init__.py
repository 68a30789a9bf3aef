"""`ohmesh watch`: a running cluster as a live page."""
