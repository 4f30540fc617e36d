"""Simulate an equations plant: compiled RK4 with error control, and CVODES where that will not do."""
