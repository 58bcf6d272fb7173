"""Distinguished names: their spellings, and when two are equal."""
