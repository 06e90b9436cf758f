"""Sales logs, and maximum likelihood for the MNL model."""
