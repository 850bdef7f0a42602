"""The links that are traced as arrays equal those that can be read from each derivation's steps."""

import pickle

import pytest

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.decoding.results import line_translation, translation
from tts_torch.decoding.results.derivation import source_words_of_steps
from tts_torch.decoding.results.links import word_links
from tts_torch.model import Model
from tts_torch.templates.template_table import LINK_BITS

TREES = [
    *toy_corpus("test").trees[:12],
    "(())",
    "(ROOT (S (NP (NNP zorblax)) (VP (VBD bought) (NP (DT the) (JJ red) (NN car))) (ZZ (Z q) (Z r) (Z s))))",
]


def links_by_steps(table, derivation):
    """For each target word, its sources, its step's span and its step's template."""
    own, found = source_words_of_steps(derivation), []
    for position, step in enumerate(derivation.word_step):
        template, sources = derivation.templates[step], own[step]
        if template < len(table) and ((row := table.template(template)).links or row.count):
            places = [place for place, token in enumerate(row.target) if token >= 0]
            place = places[derivation.word_step[:position].count(step)]
            sources = [sources[link >> LINK_BITS] for link in row.links if link % (1 << LINK_BITS) == place]
        found.append((sources, derivation.steps[step].source_span, template))
    return found


def check(model, **options):
    checked = 0
    for one in (one for found in model.nbest(TREES, 8, **options) for one in found if one._origin):
        links, row = word_links(one._origin[0]), one._origin[2]
        words = links.words_of(row)
        traced = zip(links.sources_of(row), map(tuple, links.scope[words].tolist()), links.template[words], strict=True)
        assert list(traced) == links_by_steps(model._system.templates, one._traced)
        checked += 1
    assert checked >= len(TREES) - 1


def test_links_of_a_saved_model_with_copies_glue_and_terms(toy_model, backend, tmp_path):
    (tmp_path / "terms.tsv").write_text("red car\tx y z\n", "utf-8")
    model = Model(tts_torch.load(toy_model, "cpu")._system, backend)
    check(model)
    for mode in ("forced", "offered"):
        check(model, glossary=tmp_path / "terms.tsv", glossary_mode=mode)


def test_links_with_a_subtree_bigram_and_a_table_in_memory():
    check(tts_torch.train(*(side[:60] for side in toy_corpus("train")), recipe="liu-gildea-2008", device="cpu"))


def test_only_a_reader_of_steps_or_confidences_pays_for_them(monkeypatch):
    pairs = ["red cat", "big dog", "red dog"] * 3, ["chat rouge", "grand chien", "chien rouge"] * 3
    model = tts_torch.train(source=pairs[0], target=pairs[1], languages="en,fr", parser="none", device="cpu")
    with monkeypatch.context() as patch:
        patch.setattr(translation, "derivation_of", pytest.fail)
        patch.setattr(translation, "confidence_of", pytest.fail)
        with monkeypatch.context() as no_links:
            no_links.setattr(line_translation, "Link", pytest.fail)
            (found,) = model.translate(["red cat"])
        assert found.text == "chat rouge" and found.links and found.source == "red cat"
    copy = pickle.loads(pickle.dumps(found))
    assert (copy, copy.links, copy.words, copy.derivation) == (found, found.links, found.words, found.derivation)
