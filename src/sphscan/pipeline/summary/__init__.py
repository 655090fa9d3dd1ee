"""The gather stage: false discovery rates over the whole run, summary.json, and its warnings."""
