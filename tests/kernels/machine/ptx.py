"""Reading PTX into the instructions of instruction.h. Whatever is not understood is an error."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from tests.kernels.machine.building import Ptx, machine_library
from tests.kernels.machine.rejoining import nearest_post_dominators

Kind = IntEnum("Kind", "ARITHMETIC MEMORY SHUFFLE BRANCH BARRIER RETURN TRAP NOTHING", start=0)
Space = IntEnum("Space", "GLOBAL SHARED GENERIC PARAMETER", start=0)
Access = IntEnum("Access", "READ WRITE ATOMIC", start=0)
INSTRUCTION = np.dtype(
    [(name, np.int32) for name in ("kind", "opcode", "guard", "is_negated", "outputs", "operand_count")]
    + [("operands", np.int32, 6)]
    + [(name, np.int32) for name in ("latency", "target", "rejoin", "space", "access", "bytes", "offset")]
)

_CONTROL = {"bra": Kind.BRANCH, "bra.uni": Kind.BRANCH, "bar.sync": Kind.BARRIER, "ret": Kind.RETURN, "trap": Kind.TRAP}
_SPACES = {"global": Space.GLOBAL, "shared": Space.SHARED, "param": Space.PARAMETER, None: Space.GENERIC}
_ACCESSES = {"ld": Access.READ, "st": Access.WRITE, "atom": Access.ATOMIC}
_SPECIAL_REGISTERS = "%tid.x", "%ntid.x", "%ctaid.x", "%nctaid.x"
_JUNK = 0x6B6B6B6B6B6B6B6B  # in a register that is not yet written
# In cycles, by how the opcode starts. The first that fits counts.
_LATENCIES = {("mov", "cvta", "cvt.u32.u64", "cvt.u64.u32", "ld.param"): 0, ("div", "rem", "sqrt", "rcp"): 40}
_LATENCIES |= {("shfl",): 25, ("",): 4}

_ENTRY = re.compile(r"^\.visible \.entry (\w+?)_[0-9a-f]{8}_cuda_kernel_forward\((.*?)\).*?^\{(.*?)^\}", re.S | re.M)
_STATEMENT = re.compile(r"(?:@(?P<negated>!?)(?P<guard>\S+)\s+)?(?P<opcode>[\w.]+)\s*(?P<operands>.*);\s*}?")
_PARAMETER = re.compile(r"\.param( \.align (?P<alignment>\d+))? \.\D(?P<bits>\d+) (?P<name>\w+)(\[(?P<count>\d+)])?")
_PLACE = re.compile(r"\s(\d+) (\d+) (\d+)")  # a file's number, a line and a column
_TRANSFER = re.compile(
    r"(?P<verb>ld|st|atom)(\.(?P<space>global|shared|param))?(\.v(?P<elements>[24]))?(?P<rest>(\.\w+)?\.[a-z](?P<bits>\d+))"
)


class UnknownPtx(Exception):
    pass


class Line(NamedTuple):
    """A line of the kernels' Python."""

    file: str
    number: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}:{self.number}: {self.text}"


class Statement(NamedTuple):
    opcode: str
    operands: str
    guard: str | None
    is_negated: bool
    line: Line | None  # the innermost that it was compiled from, apart from native.py's wrappers


@dataclass
class Kernel:
    code: Any  # INSTRUCTION [I]
    statements: list[Statement]  # [I]
    first_values: Any  # uint64 [registers]
    parameters: list[slice]  # of the bytes that a launch passes
    shared_bytes: int


def _statements(body: str, ptx: Ptx) -> tuple[list[Statement], dict[str, int]]:
    """Read a kernel's statements, and the place of each label among them."""
    statements: list[Statement] = []
    labels, lines_at, line = {}, dict[tuple[str, ...], Line | None](), None
    for text in (text.partition("//")[0].strip() for text in body.splitlines()):
        if re.match(r"\.loc\s", text):
            place, *callers = _PLACE.findall(text)  # Code that was inlined also names its call.
            line = lines_at[place] = _python_line(ptx, *place) or (lines_at.get(callers[0]) if callers else None)
        elif text.endswith(":"):
            labels[text[:-1]] = len(statements)
        elif found := _STATEMENT.fullmatch(text) if text[:1] != "." else None:
            guard, is_negated = found["guard"], found["negated"] == "!"
            statements.append(Statement(found["opcode"], found["operands"], guard, is_negated, line))
        elif not re.fullmatch(r"[{}]?\s*(\.(reg|shared|pragma)\b[^;]*;)?", text):
            raise UnknownPtx(f"the machine cannot read `{text}`")
    return statements, labels


def _python_line(ptx: Ptx, file: str, number: str, column: str) -> Line | None:
    if file not in ptx.sources or column == "1":  # Warp's own glue has column 1, and the latest file's number.
        return None
    name, lines = ptx.sources[file]
    if name == "native.py" or not 0 < int(number) <= len(lines):
        return None
    return Line(name, int(number), lines[int(number) - 1].strip())


class _Registers:
    """Numbers a kernel's operands. A constant, or the address of a symbol, is a register that is never written."""

    def __init__(self, symbols: dict[str, int]) -> None:
        self._symbols, self._numbers = symbols, {name: number for number, name in enumerate(_SPECIAL_REGISTERS)}
        self.first_values = [0] * len(_SPECIAL_REGISTERS)

    def number(self, operand: str) -> int:
        if operand not in self._numbers:
            self._numbers[operand] = len(self.first_values)
            self.first_values.append(self._first_value(operand) % 2**64)
        return self._numbers[operand]

    def _first_value(self, operand: str) -> int:
        if operand in self._symbols:
            return self._symbols[operand]
        if re.fullmatch(r"%(p|r|rs|rd|f|fd)\d+|%te?mp\d*|_", operand):
            return _JUNK
        if re.fullmatch(r"%n?ctaid\.[yz]", operand):  # The grid is one row, so its other sizes are 1 and places 0.
            return int(operand.startswith("%n"))
        if re.fullmatch(r"0[fd][0-9A-F]+", operand):  # the bits of a float
            return int(operand[2:], 16)
        if re.fullmatch(r"-?(\d+|0x[0-9a-fA-F]+)U?", operand):
            return int(operand.removesuffix("U"), 0)
        raise UnknownPtx(f"the machine has no operand `{operand}`")


def _decode(instruction: Any, statement: Statement, registers: _Registers, labels: dict[str, int]) -> None:
    """Fill in an instruction, all but where its lanes rejoin."""
    opcode, operands = statement.opcode, statement.operands
    instruction["guard"] = registers.number(statement.guard) if statement.guard else -1
    instruction["is_negated"] = statement.is_negated
    instruction["latency"] = next(cycles for starts, cycles in _LATENCIES.items() if opcode.startswith(starts))
    if opcode in _CONTROL:
        instruction["kind"] = _CONTROL[opcode]
        if _CONTROL[opcode] == Kind.BRANCH:
            instruction["target"] = labels[operands]
        elif operands not in ("", "0"):
            raise UnknownPtx(f"the machine has only one barrier, and cannot run `{opcode} {operands}`")
        return

    outputs = len(re.split("[,|]", re.split(r"}" if operands[:1] == "{" else ",", operands)[0]))
    if transfer := _TRANSFER.fullmatch(opcode):
        opcode, outputs = transfer["verb"] + transfer["rest"], 0 if transfer["verb"] == "st" else outputs
        instruction["kind"], instruction["space"] = Kind.MEMORY, _SPACES[transfer["space"]]
        instruction["access"] = _ACCESSES[transfer["verb"]]
        instruction["bytes"] = int(transfer["bits"]) // 8 * int(transfer["elements"] or 1)
        if offset := re.search(r"\+(-?\d+)(?=\])", operands):
            instruction["offset"], operands = int(offset[1]), operands.replace(offset[0], "")
    words = re.findall(r"[^\s,|{}\[\]]+", operands)
    if opcode == "mov.b64" and len(words) == 3:
        opcode = {1: "join_halves", 2: "split_halves"}[outputs]
    elif opcode.startswith("shfl."):
        instruction["kind"] = Kind.SHUFFLE
        words = words if outputs == 2 else [words[0], "_", *words[1:]]
        outputs = 2
    elif outputs > 1 and not transfer:
        raise UnknownPtx(f"the machine cannot run `{opcode} {operands}`")

    instruction["opcode"] = machine_library().find_opcode(opcode.encode())
    if instruction["opcode"] < 0:
        raise UnknownPtx(f"the machine has no opcode `{statement.opcode}`: define it in opcodes.h")
    instruction["outputs"], instruction["operand_count"] = outputs, len(words)
    instruction["operands"][: len(words)] = [registers.number(word) for word in words]


def _successors(code: Any) -> Iterator[list[int]]:
    """Say where control may go after each instruction. `len(code)` is the kernel's end."""
    for at, (kind, guard, target) in enumerate(code[["kind", "guard", "target"]].tolist()):
        jump = {Kind.BRANCH: target, Kind.RETURN: len(code)}.get(kind)
        yield [at + 1] if jump is None else [jump] if guard < 0 else [jump, at + 1]


def _laid_out(declarations: list[tuple[str, int, int]]) -> dict[str, slice]:
    """Give each name its bytes, from its alignment and its size."""
    places, end = {}, 0
    for name, alignment, size in declarations:
        start = end + -end % alignment
        places[name] = slice(start, end := start + size)
    return places


def _parameters(head: str) -> dict[str, slice]:
    declarations = []
    for found in _PARAMETER.finditer(head):
        width = int(found["bits"]) // 8
        declarations.append((found["name"], int(found["alignment"] or width), width * int(found["count"] or 1)))
    return _laid_out(declarations)


def read_kernels(ptx: Ptx) -> dict[str, Kernel]:
    """Decode a module's kernels, by their names in Python."""
    kernels = {}
    # Shared memory is declared inside its kernel, unless several kernels have it.
    declarations = re.findall(r"\.shared \.align \d+ \.b8 (\w+)\[(\d+)\];", ptx.text)
    for name, head, body in _ENTRY.findall(ptx.text):
        parameters = _parameters(head)
        shared = _laid_out([(symbol, 16, int(size)) for symbol, size in declarations if symbol in body])
        registers = _Registers({symbol: place.start for symbol, place in (parameters | shared).items()})
        statements, labels = _statements(body, ptx)
        code = np.zeros(len(statements), INSTRUCTION)
        for instruction, statement in zip(code, statements):
            _decode(instruction, statement, registers, labels)
        code["rejoin"] = nearest_post_dominators(list(_successors(code)))
        kernels[name] = Kernel(
            code=code,
            statements=statements,
            first_values=np.array(registers.first_values, np.uint64),
            parameters=list(parameters.values()),
            shared_bytes=max((place.stop for place in shared.values()), default=0),
        )
    return kernels
