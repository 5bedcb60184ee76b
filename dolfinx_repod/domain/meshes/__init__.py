"""The domain of a user's own mesh: its cells, its sides, and how to find a point in it."""
