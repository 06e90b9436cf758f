"""The choice-based LP: its relaxation, master, columns and certificate, and the `Plan`."""
