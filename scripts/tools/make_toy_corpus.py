"""Write the demo's corpus from a small synchronous grammar. A language model wrote the grammar.

python scripts/tools/make_toy_corpus.py > tts_torch/apps/demo/corpus.txt
"""

import random
import re
from typing import NamedTuple

SIZES = {"train": 400, "dev": 50, "test": 50}


def _words(tag: str, entries: str) -> list[str]:
    return [f"({tag} {entry.replace('=', ':')}) > {entry.split('=')[0]}" for entry in entries.split()]


# `word:词` is a word with its translation, and `<NAME>` a phrase. After `>` comes the Chinese order.
GRAMMAR = {
    "ROOT": [
        "(ROOT (S <WHO> <VP> (. .:。))) > WHO VP .",
        "(ROOT (S <WHO> <DID> (. .:。))) > WHO DID .",
        "(ROOT (S <WHO> (VP (MD will:会) <ACT>) (. .:。))) > WHO will ACT .",
        "(ROOT (SQ (MD can:能) <WHO> <ACT> (. ?:吗+？))) > WHO can ACT ?",
        "(ROOT (S <WHO> (VP (VBD did) (RB not:没有) <ACT>) (. .:。))) > WHO not ACT .",
        "(ROOT (S <THING> (VP (VBD was:被) (VP <DONE> (PP (IN by) <WHO>))) (. .:。))) > THING was WHO DONE .",
        "(ROOT (S <THING> (VP (VBZ is:很) (ADJP <QUALITY>)) (. .:。))) > THING is QUALITY .",
        "(ROOT (SBARQ (WHADVP (WRB where:在+哪里)) (SQ (VBD did) <WHO> (VP <DO> <THING>)) (. ?:？)))"
        " > WHO where DO THING ?",
    ],
    "VP": [
        "(VP <PAST> <THING> <WHERE> <WHEN>) > WHEN WHERE PAST THING",
        "(VP <PAST> <THING> (PP (IN for:给) <WHO>)) > for WHO PAST THING",
    ],
    "DID": ["(VP <PAST> <THING>) > PAST THING", "(VP <PAST> <THING> <WHEN>) > WHEN PAST THING"],
    "ACT": [
        "(VP <DO> <THING>) > DO THING",
        "(VP <DO> <THING> <WHERE>) > WHERE DO THING",
        "(VP <DO> <THING> (PP (IN with:和) <WHO>)) > with WHO DO THING",
    ],
    "WHO": ["(NP <NAME>) > NAME", "(NP (DT the) <PERSON>) > PERSON", "(NP <OWNER> <PERSON>) > OWNER PERSON"],
    "THING": [
        "(NP (DT the) <OBJECT>) > OBJECT",
        "(NP (DT the) <QUALITY> <OBJECT>) > QUALITY OBJECT",
        "(NP <OWNER> <OBJECT>) > OWNER OBJECT",
        "(NP (NP (DT the) <OBJECT>) (PP (IN of:的) <WHO>)) > WHO of OBJECT",
        "(NP (NP (DT the) <OBJECT>) (SBAR (WHNP (WDT that:的)) (S <WHO> (VP <LIKE>)))) > WHO LIKE that OBJECT",
    ],
    "WHERE": ["(PP (IN in:在) (NP (DT the) <PLACE>)) > in PLACE", "(PP (IN at:在) (NP (NN home:家))) > at home"],
    "WHEN": [f"(NP {entry}".replace(" >", ") >") for entry in _words("NN", "yesterday=昨天 today=今天")],
    "NAME": _words("NNP", "tom=汤姆 mary=玛丽 john=约翰 anna=安娜"),
    "OWNER": _words("PRP$", "my=我+的 your=你+的 his=他+的 her=她+的 our=我们+的"),
    "PERSON": _words("NN", "teacher=老师 student=学生 doctor=医生 friend=朋友 mother=妈妈 child=孩子 driver=司机"),
    "OBJECT": _words("NN", "book=书 car=车 cup=杯子 bicycle=自行车 computer=电脑 chair=椅子 hat=帽子 watch=手表"),
    "PLACE": _words("NN", "park=公园 shop=商店 library=图书馆 school=学校 kitchen=厨房 office=办公室"),
    "QUALITY": _words("JJ", "new=新 old=旧 big=大 small=小"),
    "DO": _words("VB", "buy=买 sell=卖 find=找到 repair=修理 wash=洗 borrow=借"),
    "PAST": _words("VBD", "bought=买+了 sold=卖+了 found=找到+了 repaired=修理+了 washed=洗+了 borrowed=借+了"),
    "DONE": _words("VBN", "stolen=偷+了 sold=卖+了 found=找到+了 broken=弄坏+了"),
    "LIKE": _words("VBZ", "likes=喜欢 wants=想要 needs=需要"),
}


class Phrase(NamedTuple):
    tree: str
    width: int
    target: list[tuple[str, int]]  # each word, and the source word that it translates


def generate(symbol: str, chance: random.Random) -> Phrase:
    shape, order = chance.choice(GRAMMAR[symbol]).split(" > ")
    pieces: dict[str, list[tuple[str, int]]] = {}
    width = 0

    def fill(found: re.Match[str]) -> str:
        nonlocal width
        name, (word, _, translation) = found[1], (found[2] or "").partition(":")
        part = generate(name, chance) if name else Phrase(word, 1, [(one, 0) for one in translation.split("+")])
        pieces[name or word] = [(one, position + width) for one, position in part.target]
        width += part.width
        return part.tree

    tree = re.sub(r"<(\w+)>|([^\s()<>]+)(?=\))", fill, shape)
    return Phrase(tree, width, [entry for name in order.split() for entry in pieces[name]])


def main() -> None:
    chance, pairs = random.Random(0), dict[str, Phrase]()
    while len(pairs) < sum(SIZES.values()):
        pair = generate("ROOT", chance)
        pairs[pair.tree] = pair
    shuffled = chance.sample(list(pairs.values()), len(pairs))
    for split, pair in zip((split for split, size in SIZES.items() for _ in range(size)), shuffled):
        links = sorted((source, target) for target, (_, source) in enumerate(pair.target))
        print(
            split,
            pair.tree,
            " ".join(word for word, _ in pair.target),
            " ".join(f"{i}-{j}" for i, j in links),
            sep="\t",
        )


if __name__ == "__main__":
    main()
