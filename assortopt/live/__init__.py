"""The live shop: a policy whose state is in one SQLite file."""
