"""Text Generation Inference's HTTP interface, translated to vLLM's completions route."""
