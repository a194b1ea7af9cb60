"""Where events go once the journal holds them: people's phones, webhooks, Alertmanager and MQTT."""
