"""The machine code of the marcher on a mesh."""
