// An instruction as ptx.py decodes it, and what it works on.
#pragma once
#include <cstdint>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;

constexpr int WARP_LANES = 32;
using Mask = u32;  // a bit for each lane of a warp
constexpr Mask ALL_LANES = ~0u;
using Register = u64[WARP_LANES];  // A narrower value is in the low bits. A constant has a register too.

// ptx.py has the same three enumerations, and the same fields of an instruction.
enum Kind : s32 { ARITHMETIC, MEMORY, SHUFFLE, BRANCH, BARRIER, RETURN, TRAP, NOTHING };
enum Space : s32 { GLOBAL, SHARED, GENERIC, PARAMETER };
enum Access : s32 { READ, WRITE, ATOMIC };

struct Instruction {
    Kind kind;
    s32 opcode;       // its place in the table of opcodes
    s32 guard;        // the predicate that says which lanes take part, or -1
    s32 is_negated;   // whether they are those for which it is false
    s32 outputs;      // how many of the operands are written; these come first
    s32 operand_count;
    s32 operands[6];  // registers; an address is the first that is not an output
    s32 latency;      // in cycles, apart from memory's; with 0, the assembler would fold it into another
    s32 target;       // of a branch
    s32 rejoin;       // where lanes that part at a branch meet again
    Space space;
    Access access;    // what it counts as in a race
    s32 bytes;
    s32 offset;       // added to the address
};

// The state that one instruction of one warp sees.
struct Step {
    Register* registers;
    Mask lanes;
    u8* places[WARP_LANES];  // each lane's address on the host, once it has been checked
};

constexpr u64 SHARED_WINDOW = 1ull << 60;  // where shared memory lies among generic addresses

template <class Work> inline void each_lane(Mask lanes, Work work) {
    for (; lanes; lanes &= lanes - 1) work(__builtin_ctz(lanes));
}
