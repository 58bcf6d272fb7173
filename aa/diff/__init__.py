"""`aa diff`: what would be released if one site took the place of another."""
