"""From a step test to a model, and from the model to a case that tunes its loops."""
