"""The worker: Faust agents that run monitors over Kafka topics, exactly once."""
