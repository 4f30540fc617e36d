"""The case file: its form, its checks and its editing."""
