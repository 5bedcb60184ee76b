"""Solutions and what is read from them: values, gauges, integrals, errors and pictures."""
