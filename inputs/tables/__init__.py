"""Text, numbers and tables as people save them. Any table, not only one of edges."""
