"""The name of every folder and piece that a job keeps on disk. A numbered piece's name is a function of its number."""

# Raise this if a name here, or what a piece holds, ever changes: work in another layout is refused, and not resumed.
LAYOUT = "1.0.0"

# The scratch folder. The input is read again on every run, and the work is kept only if that is the same.
MARKER, INPUT, WORK = "tts-torch-scratch", "input", "work"
JOB, GIVEN_PHRASES, PARSER = "job", "phrases", "parser"  # what the work was made from

# The corpus. Its pairs are in INPUT if it came as trees, and in WORK if it was parsed from RAW_TEXT.
RAW_TEXT, CONVENTIONS, PAIRS = "text-{}".format, "conventions", "pairs-{}".format
ROLES, TAGS = "roles-{}".format, "tags"

# Word alignment. A direction has a piece for each shard, and an empty one under its bare name once it is done.
NUMBERING, NUMBERED, ONE_WAY, LINKS = "numbered", "numbered-{}".format, "{}-{}".format, "links-{}".format
NEGATION, RELINKED = "negation", "relinked-{}".format  # These links are of the pairs to learn from alone.

# N-gram models, each in a folder of its own.
VOCABULARY, TARGET_TEXT = "vocabulary", "text-{}".format
LANGUAGE_MODEL, CLASS_MODEL = "language-model", "class-model"
COUNTED_NGRAMS, ESTIMATED_NGRAMS, NGRAMS = "counted-{}-of-{}".format, "estimated-{}".format, "model"

# The second pass.
CONTEXT_FEATURES, CONTEXT_MODEL, CLASSES = "context-features-{}".format, "context-{}".format, "classes"
SUBWORDS, NETWORKS_CHECKPOINT, NETWORKS = "subwords", "networks-checkpoint", "networks"

# Templates.
RUN, MERGED_RUNS, KEPT, COUNTS = "run-{}".format, "part-{}-{}".format, "kept", "counts-{}".format
SCREENED, PAIR_COUNTS = "screened-{}".format, "pair-counts-{}-{}".format
COMPILED, SYNTACTIC_LINKS = "compiled-{}-{}".format, "syntactic-alignment"

# The saved system, a folder for the same work without the held-out pairs, and the weights that were tuned there.
UNTUNED, HELD_OUT, TUNED = "untuned", "held-out", "tuned"
