"""Registration in (x, y, t): sensors on the unit cube, and maps of cubic B-splines."""
