"""Makes the networks in `assets/` again. Nothing else imports it, and it needs the `train` extra."""
