"""The dashboard, `/healthz` and `/metrics`. They see only the state folder, from their own process."""
