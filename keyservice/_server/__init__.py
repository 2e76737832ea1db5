"""The authority's HTTP server. It needs the `server` extra, apart from its worker processes."""
