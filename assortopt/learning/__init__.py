"""Sales logs, and maximum likelihood for the MNL model with features and segments.

A log is read into `Observations`. `Features` turns their variables into columns, and a `Sample`
holds what the likelihood needs. An estimate becomes `Utilities`, which a `Fit` shows to the user.
"""
