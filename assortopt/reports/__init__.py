"""Charts, and self-contained pages, of plans and studies."""
