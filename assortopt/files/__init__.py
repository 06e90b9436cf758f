"""Model files in, and plans and studies out."""
