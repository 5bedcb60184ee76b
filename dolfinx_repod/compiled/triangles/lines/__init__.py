"""Peaks and first crossings along lines, for members on triangles."""
