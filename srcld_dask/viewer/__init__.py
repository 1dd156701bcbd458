"""The interactive viewer: one `Viewer`, with controls for a notebook or for a desktop."""
