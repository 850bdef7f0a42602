"""Where the lanes of a warp meet again after a branch has parted them."""


def nearest_post_dominators(successors: list[list[int]]) -> list[int]:
    """For each instruction, find the first other one that every path from it to the end goes through.

    The end is `len(successors)`. A set of instructions is an integer, with a bit for each.
    """
    end = len(successors)
    # The instructions that every path from here goes through, this one included. The sets shrink until they settle.
    unavoidable = [(2 << end) - 1] * end + [1 << end]
    has_changed = True
    while has_changed:
        has_changed = False
        for at in reversed(range(end)):
            common = unavoidable[successors[at][0]] & unavoidable[successors[at][-1]] | 1 << at
            has_changed |= common != unavoidable[at]
            unavoidable[at] = common
    # The nearest is the one whose own set is all the rest.
    owner = {instructions: at for at, instructions in enumerate(unavoidable)}
    return [owner.get(unavoidable[at] ^ 1 << at, end) for at in range(end)]
