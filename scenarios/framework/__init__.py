"""What all scenarios share: the base class, metrics, claims and the registry."""
