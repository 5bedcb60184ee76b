"""Find the ringing and the spikes of the modes at a shock, and remove them."""
