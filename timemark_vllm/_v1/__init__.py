"""vLLM's V1 logits-processor interface."""
