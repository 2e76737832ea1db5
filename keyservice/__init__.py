"""The authority, its server and its client. It is run through `timemark-keys`."""
