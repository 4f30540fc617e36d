"""The guided path from a step test to a tuning case."""
