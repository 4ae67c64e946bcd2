"""Self-contained HTML pages: one for a run, and a ``Page`` for each study."""
