"""Generate in a pool, whose `with` kills its workers. The text is greedy, so its record shows
that its receipts arrived."""

import json
import multiprocessing
import warnings

from transformers import AutoModelForCausalLM, AutoTokenizer

from timemark_hf import TimeMarkConfig

MODEL = "distilbert/distilgpt2"


def write(prompt):
    inputs = tokenizer(prompt, return_tensors="pt")
    lengths = {"min_new_tokens": 55, "max_new_tokens": 55, "no_repeat_ngram_size": 2}
    output = model.generate(**inputs, **lengths, watermarking_config=config)
    return tokenizer.decode(output[0, inputs.input_ids.shape[1] :])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    model = AutoModelForCausalLM.from_pretrained(MODEL)
    config = TimeMarkConfig(tokenizer)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        texts = pool.map(write, ["The harbour", "My father said", "In the city", "Scientists say"])
    print(json.dumps(texts))
