"""Qt views. They know the core, and neither the engines nor the application."""
