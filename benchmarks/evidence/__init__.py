"""How much evidence the mark leaves in real model output. See docs/benchmarks.md."""
