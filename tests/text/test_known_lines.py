import pytest

from tts_torch.text.known_lines import key_of, known_translation, placeholder_fault, shape_of


@pytest.mark.parametrize(
    ("source", "target", "line", "expected"),
    [
        ("Page 2 of 10", "10ページ中2", "Page 7 of 30", "30ページ中7"),
        ("Page 2 of 10", "10ページ中2", "Page 10 of 2", "2ページ中10"),
        ("1,000 files", "1\xa0000 fichiers", "25 files", "25 fichiers"),
        ("1,000 of 5", "5 : 1\xa0000", "1,000 of 6", "6 : 1\xa0000"),
        ("2 files", "2 fichiers", "2.5 files", "2,5 fichiers"),
        ("Open {a} in {b}", "{b} : ouvrir {a}", "Open %1$s in %2$s", "%2$s : ouvrir %1$s"),
        ('See <a href="x">it</a>', '<a href="x">Voir</a>', "See <b>it</b>", "<b>Voir</b>"),
        ("Cafe\u0301 1", "Bar 1", "  Café 4\n", "  Bar 4\n"),
        ("Name: ", "名前：", "Name: ", "名前："),
        ("3 days in %s", "%sで三日", "3 days in {0}", "{0}で三日"),
        # It is not certain where the new piece goes.
        ("3 days", "三日", "4 days", None),
        ("2 of 2", "2中2", "1 of 3", None),
        ("March 3", "3月3日", "March 5", None),
        ("2 files", "2 fichiers", "1,200 files", None),
        ("Open {a} in {b}", "{b} : ouvrir {a}", "Open %s in %d", None),
        ("Open {a} in {b}", "{b} : ouvrir {a}", "Open {} in {}", None),
        ("Open {a} in {b}", "{b} : ouvrir {a}", "Open %s in %s", None),
        ("<b>Go</b>", "<b>Va</b>", "</b>Go<b>", None),
        ("In 1999", "En 1999", "In 12", None),
    ],
)
def test_a_line_s_own_pieces_are_put_in(source, target, line, expected):
    assert (
        known_translation(line, source, target, lambda typed, _: (typed.replace(".", ","), "," not in typed))
        == expected
    )
    assert expected is None or shape_of(key_of(line)) == shape_of(key_of(source))


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("%s of %d", "%2$d : %1$s", ""),
        ("{} of {}", "{1} : {0}", ""),
        ("{ $n } files", "{$n} fichiers ({$n})", ""),
        ("Pay $5 for #1 &amp; 100%% more", "Payez 5 $ pour le n° 1 et plus", ""),
        ("{n, plural, one {a file} other {files}}", "{n, plural, one {un fichier} other {des fichiers}}", ""),
        ('<a title="Home">x</a>', '<a title="Accueil">x</a>', ""),
        ("3 days", "trois jours", ""),
        ("%s of %d", "%d : %s", "another order"),
        ("%s of %s", "%s", "lacks %s"),
        ("Hi {name}", "Salut {nom}", "lacks {name} and adds {nom}"),
        ("Hi $1", "Salut", "lacks $1"),
        ("<b>Hi</b>", "<b>Salut", "lacks </b>"),
    ],
)
def test_placeholders_must_suit_the_same_program(source, target, cause):
    fault = placeholder_fault(source, target)
    assert cause in fault and bool(fault) == bool(cause)
