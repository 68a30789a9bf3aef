"""The experiments of `ohmesh reproduce`. `catalogue` lists them; each has its own module."""
