"""One reader for each file format, and the registry that tells which format a file has."""
