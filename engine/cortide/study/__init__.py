"""The commands on a study, a page each. The folders hold their steps."""
