"""What is read from a solution on deformed triangles: along lines and sides, and over areas."""
