"""From the user's UFL functions to formulas."""
