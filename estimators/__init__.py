"""Estimators, one subpackage per family: arrays in, frozen results out."""
