"""Without side constraints: a minimum edge cover by weighted matching."""
