"""Hardware regressions under pytest: the plugin, its fixture and golden baselines."""
