"""One point's mathematics: the model, its tilt, the methods and their mergeable tallies."""
