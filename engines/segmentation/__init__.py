"""Segmentation of history: by dynamic PCA, and by Fisher information."""
