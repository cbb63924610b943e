"""Load histories, test profiles and service-load processes."""
