"""What a user chose: scenario files, values, plugins and the core."""
