"""Where a problem is posed: its axes, sides and shape, and the unit box behind them."""
