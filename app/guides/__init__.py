"""The guides that turn a model and a job into a case that runs as it stands."""
