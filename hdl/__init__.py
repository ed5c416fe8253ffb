"""The digital front end in MyHDL, and the simulators that run it."""
