"""Internal. Inside-outside, Viterbi derivations, and the templates that they refine."""
