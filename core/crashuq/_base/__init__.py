"""What everything else rests on: errors, options, storage, the registry and the hooks."""
