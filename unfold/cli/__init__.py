"""The commands: thin Hydra entry points."""
