"""Several trials over several seeds: `ohmesh compare`."""
