"""ISOPE and its six estimators as Mansour (2012) gives them, with none of this engine's aids. Compare runs these."""
