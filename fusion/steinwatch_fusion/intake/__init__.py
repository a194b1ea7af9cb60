"""From the network to the journal: who may speak, what is new, and when a tick is complete."""
