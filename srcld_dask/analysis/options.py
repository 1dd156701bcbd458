"""The options of the verbs that analyse a result."""

MIN_EFFECT = 0.08
