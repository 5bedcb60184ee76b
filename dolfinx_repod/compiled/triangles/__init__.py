"""The kernels that read members on triangles."""
