"""All that the launcher knows of each job. Nothing outside this folder asks which job it has."""
