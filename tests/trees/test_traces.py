from tts_torch.formats.trees import read_trees

WITH_A_TRACE = """\
doc 0 0 *   -NONE- (TOP(S(NP*) -   -      (ARG0*)
doc 0 1 buy VB     (VP*        buy buy.01 (V*)
doc 0 2 it  PRP    (NP*))))    -   -      (ARG1*)
"""


def test_a_verb_and_its_roles_keep_their_words_when_a_trace_goes():
    (tree,) = read_trees(WITH_A_TRACE)
    assert tree.words == ["buy", "it"]
    assert [(frame.predicate, frame.roles) for frame in tree.frames] == [(0, (("ARG1", 1, 2),))]
