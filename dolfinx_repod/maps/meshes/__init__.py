"""The maps of a mesh: flows along its walls, and a clock at each place."""
