"""Expression graphs: their derivatives, their evaluation on arrays and their stored form."""
