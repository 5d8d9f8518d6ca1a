"""What large runs share: tiles, schedulers, the workspace and the products."""
