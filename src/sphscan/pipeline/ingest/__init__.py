"""The ingest stage: from alignment files to shards of coded columns."""
