"""From runs on a mesh to a flow, clocks and modes."""
