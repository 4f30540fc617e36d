"""Scripts that regenerate the examples and the documentation's pictures and tables."""
