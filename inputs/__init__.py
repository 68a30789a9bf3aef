"""What all of a user's input goes through: options, tables, limits and errors."""
