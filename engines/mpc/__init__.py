"""Nonlinear model predictive control. It closes a case's loop, and any search engine can tune it."""
