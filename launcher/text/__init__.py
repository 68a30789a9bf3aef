"""Names and tables, safe for a terminal, a file name or a spreadsheet."""
