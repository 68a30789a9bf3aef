"""The subcommands of `ohmesh`, and the flags and output that they share."""
