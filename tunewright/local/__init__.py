"""The local model of a case's measures, and the best step on it. Searches and decisions share it."""
