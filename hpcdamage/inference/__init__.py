"""Priors, tempering, evidence, ABC, least squares and diagnostics."""
