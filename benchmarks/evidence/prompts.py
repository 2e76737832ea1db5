"""Openings of stories and reports. Defaults are tuned on one set and reported on the other."""

REPORTED = (
    "The lighthouse keeper had not spoken to anyone for three weeks when",
    "On the morning of the wedding, Marta found a letter in",
    "Nobody in the village remembered who had built the bridge, but",
    "The last train had already left, so the two brothers",
    "When the ship finally reached the orbit of Jupiter, the crew",
    "My grandmother kept a locked box under her bed, and",
    "The detective looked around the empty kitchen and noticed",
    "Deep in the forest there lived an old fox who",
    "It was the first day of winter, and the school",
    "After the flood, the people of the town began to",
    "This report examines the effect of remote work on",
    "The city council met on Tuesday to discuss plans for",
    "A new study of coastal wetlands has found that",
    "Sales in the third quarter were lower than expected because",
    "The history of the printing press shows how",
    "Hospitals across the region are preparing for",
    "The main causes of rising food prices are",
    "Engineers who inspected the dam last spring reported that",
    "In this essay I argue that public libraries",
    "The committee reviewed the safety of electric buses and",
)

TUNING = (
    "The baker opened her shop an hour early because",
    "Far beyond the mountains, a young king decided to",
    "I had never seen the ocean until the summer when",
    "The robot woke up in a dark warehouse and",
    "Every night the museum guard heard the same sound from",
    "Farmers in the north are changing the way they",
    "The annual review of the transport budget concludes that",
    "Researchers who study sleep in teenagers say that",
    "The court ruled on Monday that the company must",
    "One of the hardest problems in teaching mathematics is",
)
