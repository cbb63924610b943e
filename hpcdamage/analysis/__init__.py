"""Reliability, prediction, model comparison, checks of fit and simulation studies."""
