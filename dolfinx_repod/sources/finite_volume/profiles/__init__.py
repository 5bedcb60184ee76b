"""Steady flows in x alone, and the start that a law in time takes from them."""
