"""Everyday formatting, none of which may draw a warning."""

SAMPLER = r"""
# The harbour report

The master's ledger[^ledger] records that the *Marguerite* left on a **grey morning**, on the 1st
of May, with 40 m^2^ of sail and 10^3^ litres of H~2~O.[^water]
See [the register](https://example.org/).

> Nobody saw her again until the first fine week of spring --- or so they say.

## Cargo

| Goods | Weight | Remarks |
|:--|--:|:-:|
| Salt | 1,500 kg | Dry, and packed in sacks that the cooper had mended twice |
| Flax | 12.5 kg | For the café at the end of the pier |

1. Load the hold, and check `stow(salt, flax)` against the list.
2. Cast off.
    - Mind the buoy.
    - Mind the [other buoy](#cargo).

```python
def stow(*goods: str) -> int:
    return sum(len(good) for good in goods if good != "tar")  # never tar
```

---

Her speed was $v = \frac{s}{t}$, and the drag grew as $v^2$. Fees © 2026 → €9.90 ≤ £10.

$$E = \sum_{i=1}^{n} m_i c^2$$

Гавань была пуста, и το λιμάνι ήταν άδειο.

[^ledger]: Kept in the customs house.
[^water]: Fresh, from the well behind the chapel.
"""
