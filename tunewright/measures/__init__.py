"""Quality measures: from signals to error signals, and from those to one number each."""
