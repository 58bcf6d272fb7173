"""From a subject to one entry: the mappings, their comparison, and the index of stored names."""
