"""`hpcdamage init`: a new job, from an example or from the user's data."""
