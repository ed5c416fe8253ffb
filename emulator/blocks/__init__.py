"""Hardware blocks. Each has a settings class that declares its parameters, and a model."""
