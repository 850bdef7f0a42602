"""A model-written corpus whose last six pairs have crossed links.

Under the starting weights each of them prefers its own bad derivation, by 6 to 4. Only EM finds that they agree on
`d -> D`.
"""

WORDS = "uvwxyz"
TREES = ["(A (T d) (U b))"] * 2 + [f"(U {word})" for word in WORDS] + [f"(A (T d) (U {word}))" for word in WORDS]
TARGETS = ["B D"] * 2 + [word.upper() for word in WORDS] + [f"{word.upper()} D" for word in WORDS]
RIGHT = ["0-1 1-0"] * 2 + ["0-0"] * 6 + ["0-1 1-0"] * 6
GIVEN = RIGHT[:8] + ["0-0 1-1"] * 6
CORPUS = TREES, TARGETS, GIVEN


def as_flags(folder, before=((), (), ())):
    """Write it, after the trees, targets and links of another corpus."""
    flags = []
    for name, other, lines in zip(("trees", "target", "align"), before, CORPUS):
        (folder / name).write_text("".join(line + "\n" for line in [*other, *lines]), "utf-8")
        flags += [f"--{name}", folder / name]
    return flags
