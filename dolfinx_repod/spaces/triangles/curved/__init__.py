"""Triangles within the curved walls of a user's mesh."""
