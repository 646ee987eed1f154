"""Many runs: parameters × seeds in, a tidy table out."""
