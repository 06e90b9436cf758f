"""What the user declares: labels in, arrays out."""
