"""The campaign file: its keys, its checks, and the files that it names."""
