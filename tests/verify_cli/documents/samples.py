"""Everyday formatting, none of which may draw a warning."""

SAMPLER = r"""
# The harbour report

The master's ledger[^ledger] records that the *Marguerite* left on a **grey morning**, on the 1st
of May, with 40 m<sup>2</sup> of sail and 10<sup>3</sup> litres of H<sub>2</sub>O.[^water]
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

# As a chat model writes: a list that is numbered "1." throughout, a table and footnotes.
ANSWER = """
# Laying up a wooden boat

A wooden boat suffers more in one winter ashore than in three summers afloat[^dry]. The planks
shrink as they dry, and the seams that were tight in October will be open by March.[^seams] Most of
that harm can be avoided with a weekend's work, if it is done in the **right order**.

1. Take out everything that holds damp, such as sails, cushions, charts and coils of rope.
1. Wash the hull with fresh water while the weed on it is still soft.
1. Drain the engine, and fill its cooling circuit with antifreeze[^engine] before the first frost.
   - Change the oil while it is warm, since old oil is acid.
   - Take the battery home and charge it once a month.
1. Put a cover over a ridge pole, and leave both ends open to the wind.

| Job | Hours | What happens if it is left undone |
|:--|--:|:--|
| Washing the hull | 3 | The weed sets hard, and must be scraped off along with the paint |
| Draining the engine | 1.5 | Ice splits the block, which costs more than the boat is worth |
| Rigging the cover | 2 | Rain stands in the bilge, and rot begins at the foot of the frames |

> Fresh water rots a boat and salt water pickles her, as the old hands like to say.

In spring, launch her a fortnight early and let her lie in the slings overnight.[^slings] She will
leak at first, but the planks take up within 48 hours and the pump can then be put away.

[^dry]: This holds for carvel planking, and much less for plywood or strip planks.
[^seams]: Never fill them with hard putty, which crushes the edges when the wood swells.
[^engine]: Use the kind that is safe for fish, since some of it will reach the harbour.
[^slings]: Most yards allow this at the end of the working day.
"""
