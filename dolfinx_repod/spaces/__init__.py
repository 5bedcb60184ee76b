"""Spaces of modes: the protocol, and a folder for each kind."""
