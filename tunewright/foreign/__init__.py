"""Plants that Tunewright does not compute itself: other people's code, and real plants."""
