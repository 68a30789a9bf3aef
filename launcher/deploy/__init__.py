"""The Compose demo at the top of the repository. `ohmesh deploy` is in `backends/`."""
