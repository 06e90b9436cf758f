"""Simulated customers, studies that compare policies, and the paper's experiments."""
