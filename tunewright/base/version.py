"""The version of Tunewright."""

VERSION = "0.2.0"
