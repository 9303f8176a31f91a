"""Jinja job scripts, and a real SLURM on one machine to rehearse on."""
