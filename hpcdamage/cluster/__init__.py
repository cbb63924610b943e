"""Ranks, shards, checkpoints, stop requests and SLURM. Nothing here knows about wood."""
