"""Find the spikes of the modes inside a slow shock, and remove them."""
