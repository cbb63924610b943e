"""The US model (Gerhards): d alpha / dt = exp(-A + B stress / strength)."""
