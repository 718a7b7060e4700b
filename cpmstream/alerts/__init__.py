"""Events from the output topic to Alertmanager and webhooks, at least once."""
