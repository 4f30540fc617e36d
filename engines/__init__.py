"""The built-in engines. They register like any other, through the entry-point group `tunewright.engines`."""
