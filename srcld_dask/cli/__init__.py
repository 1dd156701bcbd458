"""The srcld command: arguments in, one library call, text out."""
