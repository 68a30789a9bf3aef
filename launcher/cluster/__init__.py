"""One cluster, from its options to its saved result, on whichever back end."""
