"""From what was seen to what is believed: counts, pooled estimates and beliefs about unseen states."""
