"""Registration across contrasts, through synthesis. Private: use `patchsynth.register`."""
