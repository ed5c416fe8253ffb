"""The built-in components. `subnyq.components` gathers their names."""
