"""The way of a query, and the metadata that advertises it. Start at `steps`."""
