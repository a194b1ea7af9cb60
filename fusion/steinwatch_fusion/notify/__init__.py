"""Where events go once the journal holds them: webhooks and Alertmanager."""
