"""The HTML report: its figures, its methods paragraph and its page."""
