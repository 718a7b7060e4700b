"""A local Kafka broker and a simulated fleet, for the demo, tests and benchmarks."""
