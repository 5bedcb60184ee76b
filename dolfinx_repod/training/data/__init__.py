"""Sources of another solver's runs, which are all that there will be."""
