"""A law that is marched on the cells of its own mesh."""
