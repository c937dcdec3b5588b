"""From stored runs to means, signs and ranks."""
