"""What marking and verifying cost. Run `python -m benchmarks.speed --help`."""
