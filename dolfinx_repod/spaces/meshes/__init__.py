"""Modes at the points or in the cells of a user's own mesh."""
