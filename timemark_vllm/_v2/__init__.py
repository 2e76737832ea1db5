"""vLLM's V2 logits-processor interface."""
