"""Plant data: reading files, and serving their columns to a case."""
