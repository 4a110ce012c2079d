"""From a derivation's events to values: selectors, records and decoders."""
