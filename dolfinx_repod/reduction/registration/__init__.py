"""The map that holds fronts still: sensors, their alignment, and its fit over the parameters."""
