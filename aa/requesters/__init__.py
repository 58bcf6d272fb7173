"""Who may ask: the services that metadata files and federation feeds describe."""
