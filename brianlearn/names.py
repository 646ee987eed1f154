"""The names of the rules and engines, where the command line can read them without Brian2."""

RULES = ("backprop", "bio", "softmax", "resume", "inst", "filt", "reward", "van_rossum")
ENGINES = ("brian2", "standalone", "numba")
