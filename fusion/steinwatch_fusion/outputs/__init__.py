"""Where events go once the journal holds them: terminals, webhooks and Alertmanager."""
