"""What the user states in UFL, its checks, and its lowering to formulas."""
