"""Non-reversible parallel tempering, for any prior and any likelihood, exact or noisy."""
