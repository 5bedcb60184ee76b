"""Which part of the unit box answers a parameter: the protocol, and its kinds."""
