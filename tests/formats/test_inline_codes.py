from tts_torch.formats.pairs.bitext import read_corpus
from tts_torch.text.raw_corpus import wanted_sides


def test_each_unit_of_a_memory_numbers_its_codes_from_one(tmp_path):
    sides = '<tuv xml:lang="en"><seg>a {0}</seg></tuv><tuv xml:lang="fr"><seg>{0} b</seg></tuv>'
    units = "".join(f"<tu>{sides.format(code)}</tu>" for code in ('<ph x="5"/>', '<ph x="8"/>'))
    (tmp_path / "memory.tmx").write_text(f"<tmx><body>{units}</body></tmx>")
    pairs = read_corpus(tmp_path / "memory.tmx", wanted_sides("en,fr", None), None).pairs
    assert [pair[:2] for pair in pairs] == [("a {1}", "{1} b")] * 2
