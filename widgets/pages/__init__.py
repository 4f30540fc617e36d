"""A page for each node of the workspace tree."""
