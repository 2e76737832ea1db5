"""What `timemark-hf generate` does once its arguments are checked."""

import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import torch
import transformers
from transformers.generation.streamers import BaseStreamer

from keyservice._provider import DATABLE_BITS, Outlook
from keyservice._shared import printable
from timemark._evidence import FEWEST_WORDS_ON_RECORD
from timemark._mark import LENGTH
from timemark._shared import InputError
from timemark_hf._adapter import TimeMarkConfig
from timemark_hf._call import Call

_DEFAULT_TOKENS = 300


@dataclass(frozen=True, kw_only=True)
class Request:
    model: str
    prompt: str
    max_new_tokens: int | None
    min_new_tokens: int
    temperature: float | None
    top_p: float | None
    save_token_ids: Path | None
    chat: bool | None = None


class _WatchedConfig(TimeMarkConfig):
    call: Call

    def construct_processor(self, vocab_size: int, device: object = None) -> Call:
        self.call = super().construct_processor(vocab_size, device)
        return self.call


class _Counter(BaseStreamer):
    def __init__(self, most: int) -> None:
        self._most = most
        self._tokens = -1  # the prompt comes first

    def put(self, value: torch.Tensor) -> None:
        self._tokens += 1
        click.echo(
            f"\rGenerating: {self._tokens} of at most {self._most} tokens", err=True, nl=False
        )

    def end(self) -> None:
        click.echo(err=True)


def generate_text(request: Request, flags: dict[str, Any] | None) -> None:
    """`flags` are TimeMark's settings; None generates without a mark."""
    transformers.logging.set_verbosity_error()
    if not sys.stderr.isatty():
        transformers.logging.disable_progress_bar()
    click.echo(f"Loading {printable(request.model)}", err=True)
    tokenizer, model = _load(request.model)
    marking = None if flags is None else _WatchedConfig(tokenizer, **flags)
    is_paper = marking is not None and marking.to_dict()["profile"] == "paper"

    inputs = _encode(tokenizer, request).to(model.device)
    prompt_tokens = 0 if model.config.is_encoder_decoder else inputs["input_ids"].shape[1]
    most = _length(request, model, prompt_tokens, LENGTH if is_paper else _DEFAULT_TOKENS)
    # Unless the model asks for one, no top-k: transformers would keep only 50 tokens.
    top_k = model.generation_config.top_k or 0
    sampling = {"temperature": request.temperature, "top_p": request.top_p, "top_k": top_k}
    if request.temperature == 0:
        sampling = {}
    warnings.filterwarnings("ignore", "TimeMark cannot mark greedy")  # the outlook says so
    output = model.generate(
        input_ids=inputs["input_ids"],
        attention_mask=inputs["attention_mask"],
        do_sample=bool(sampling),
        num_beams=1,
        max_new_tokens=most,
        min_new_tokens=request.min_new_tokens,
        watermarking_config=marking,
        streamer=_Counter(most) if sys.stderr.isatty() else None,
        **{name: value for name, value in sampling.items() if value is not None},
    )
    # A decoder starts from one token of its own.
    token_ids = output[0, prompt_tokens or 1 :].tolist()
    text = tokenizer.decode(token_ids, skip_special_tokens=True, clean_up_tokenization_spaces=False)
    _print(text)

    if marking is None:
        click.echo(f"{len(token_ids)} tokens, not marked.", err=True)
    else:
        marking.call.finish()
        marking.flush()
        outlook = Outlook.of(marking.call.generations[0])
        has_records = marking._session.marker().keeps_records
        click.echo(
            f"{len(token_ids)} tokens. {_describe(outlook, is_paper, has_records)}", err=True
        )
    if request.save_token_ids:
        try:
            request.save_token_ids.write_text(json.dumps(token_ids) + "\n")
        except OSError as error:
            raise InputError(f"Cannot write {request.save_token_ids}: {error.strerror}.") from None


def _load(name: str) -> tuple[Any, Any]:
    try:
        config = transformers.AutoConfig.from_pretrained(name)
        loader: Any = transformers.AutoModelForCausalLM
        if config.is_encoder_decoder:
            loader = transformers.AutoModelForSeq2SeqLM
        model = loader.from_pretrained(name).to("cuda" if torch.cuda.is_available() else "cpu")
        return transformers.AutoTokenizer.from_pretrained(name), model
    except Exception as error:  # the Hub and the loaders raise many kinds
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"Cannot load the model {name}: {cause} Give a text-generating model's name or folder."
        ) from None


def _encode(tokenizer: Any, request: Request) -> Any:
    prompt = request.prompt.encode(errors="replace").decode()
    if request.chat and not tokenizer.chat_template:
        raise InputError("This model has no chat template. Leave out --chat, or use a chat model.")
    if request.chat is False or not tokenizer.chat_template:
        return tokenizer(prompt, return_tensors="pt")
    return tokenizer.apply_chat_template(
        [{"role": "user", "content": prompt}],
        add_generation_prompt=True,
        return_tensors="pt",
        return_dict=True,
    )


def _length(request: Request, model: Any, prompt_tokens: int, default: int) -> int:
    context = getattr(model.config.get_text_config(), "max_position_embeddings", None)
    room = (context or sys.maxsize) - prompt_tokens
    most = request.max_new_tokens or max(request.min_new_tokens, min(default, room), 1)
    if most > room:
        raise InputError(
            f"The model holds {context:,} tokens, and the prompt takes {prompt_tokens:,}. "
            f"Ask for at most {max(room, 0):,} new tokens, or shorten the prompt."
        )
    return most


def _print(text: str) -> None:
    if sys.stdout.isatty():
        click.echo("\n".join(printable(line.expandtabs()) for line in text.split("\n")))
    else:
        click.echo(text.encode())


def _describe(outlook: Outlook, is_paper: bool, has_records: bool) -> str:
    headline = {
        "mark": "The text will be datable by its mark.",
        "record": "The text will be datable by its record, but not by a mark.",
        "none": "The text may NOT be datable.",
    }[outlook.datable_by]
    if outlook.outcome == "greedy":
        mark = "none, since the text is greedy."
    elif outlook.outcome == "no_key":
        mark = "there was no key. Check the key service."
    else:
        mark = (
            f"{outlook.evidence_bits or 0:.0f} bits of evidence, "
            f"where searching a year of minutes needs {DATABLE_BITS:.0f}."
        )
    if outlook.outcome == "too_little_evidence":
        mark += (
            f" The paper profile needs {LENGTH} tokens, and often their ids: see --save-token-ids."
            if is_paper
            else " For more, raise --min-new-tokens, --temperature or --strength."
        )
    record = (
        f"{outlook.own_words} words not from the prompt, where {FEWEST_WORDS_ON_RECORD} are needed."
    )
    if not has_records:
        record = "none. Records are turned off, or the key service is of release 1."
    return f"{headline}\n  Mark: {mark}\n  Record: {record}"
