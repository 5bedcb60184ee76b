"""Maps that hold fronts still: the protocol, and a module for each kind."""
