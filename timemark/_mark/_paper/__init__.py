"""The scheme as the paper gives it: whole-prefix seeds, a bias δ, and bits placed by index."""
