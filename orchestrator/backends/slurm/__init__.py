"""Backends that run through SLURM. They need only its commands and a shared file system."""
