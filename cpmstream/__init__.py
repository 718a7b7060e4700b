"""Change detection for keyed Kafka streams."""
