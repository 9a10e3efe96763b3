"""Methods on datasets, scored against truth."""
