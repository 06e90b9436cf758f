"""Policies that sell, and learn the choice model as they do. One file a policy."""
