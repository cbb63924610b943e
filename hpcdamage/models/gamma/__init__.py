"""The gamma-process model (Wong and Zidek, 2019; Wong, 2020)."""
