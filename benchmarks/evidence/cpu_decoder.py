"""One-token steps of a transformers model, with half the memory traffic of its own on a CPU."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag
from transformers import AttentionInterface, PreTrainedModel
from transformers.pytorch_utils import Conv1D

_ATTENTION = "half_cache"
_BLOCK = 64


class _BfloatLinear(nn.Module):
    def __init__(self, weight: Tensor, bias: Tensor | None) -> None:
        super().__init__()
        self._weight = torch.ops.mkldnn._reorder_linear_weight(weight.bfloat16().contiguous())
        self._bias = bias

    def forward(self, inputs: Tensor) -> Tensor:
        linear = torch.ops.mkldnn._linear_pointwise
        outputs = linear(inputs.bfloat16(), self._weight, None, "none", [], "").float()
        return outputs if self._bias is None else outputs.add_(self._bias)


class _LayerCache:
    """Keys and values in float16. `embedding_bag` is torch's one fast weighted sum over those."""

    def __init__(self, heads: int, width: int, length: int) -> None:
        blocks = -(-length // _BLOCK)
        self._keys = torch.zeros(blocks, heads, width, _BLOCK, dtype=torch.half)
        self._values = torch.zeros(heads, length, width, dtype=torch.half)
        self._key_rows = torch.arange(blocks * heads * width, dtype=torch.int32).view(-1, width)
        self._value_rows = torch.arange(heads * length, dtype=torch.int32).view(heads, length)
        self._length = 0

    def attend(self, query: Tensor, key: Tensor, value: Tensor, padding: Tensor) -> Tensor:
        block, column = divmod(self._length, _BLOCK)
        self._keys[block, :, :, column] = key
        self._values[:, self._length] = value
        self._length += 1

        rows = self._key_rows[: (block + 1) * len(query)]
        scores = _weighted_sums(self._keys, rows, query.half().repeat(block + 1, 1))
        scores = scores.view(block + 1, -1, _BLOCK).transpose(0, 1).flatten(1)
        scores = scores[:, : self._length].float()
        scores[:, : padding.shape[1]].masked_fill_(padding[:, : self._length], -1e30)
        rows = self._value_rows[:, : self._length]
        return _weighted_sums(self._values, rows, scores.softmax(dim=1).half()).float()


def _weighted_sums(table: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    return embedding_bag(rows, table.flatten(0, -2), per_sample_weights=weights, mode="sum")


class CpuDecoder:
    def __init__(self, network: PreTrainedModel, padding: Tensor, length: int) -> None:
        self._network = network
        self._padding = padding.repeat_interleave(network.config.num_attention_heads, dim=0)
        self._length = length
        self._caches: dict[nn.Module, _LayerCache] = {}

    def step(self, tokens: Tensor, positions: Tensor) -> Tensor:
        output = self._network(tokens, position_ids=positions, use_cache=False, decoder=self)
        return output.logits[:, 0]

    def attend(self, layer: nn.Module, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        rows, heads, _, width = query.shape
        if layer not in self._caches:
            self._caches[layer] = _LayerCache(rows * heads, width, self._length)
        flat = (
            part.repeat_interleave(heads // part.shape[1], dim=1).view(-1, width)
            for part in (query, key, value)
        )
        return self._caches[layer].attend(*flat, self._padding).view(rows, 1, heads, width)


def _attention(
    layer: nn.Module, query: Tensor, key: Tensor, value: Tensor, _mask: None, **extra: Any
) -> tuple[Tensor, None]:
    return extra["decoder"].attend(layer, query * extra["scaling"], key, value), None


def prepare(network: PreTrainedModel) -> None:
    """Change a float32 model in place, so that only a `CpuDecoder` can run it."""
    AttentionInterface.register(_ATTENTION, _attention)
    network.set_attn_implementation(_ATTENTION)
    if not torch.ops.mkldnn._is_mkldnn_bf16_supported():
        return
    head = network.get_output_embeddings()
    for name, layer in list(network.named_modules()):
        if isinstance(layer, nn.Linear | Conv1D):
            weight = layer.weight.T if isinstance(layer, Conv1D) else layer.weight
            if layer is head:
                # Softmax ignores a common offset, but bfloat16 would spend its digits on it.
                weight = weight - weight.mean(dim=0)
            network.set_submodule(name, _BfloatLinear(weight, layer.bias))
