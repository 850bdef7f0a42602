// What each opcode computes, by NVIDIA's PTX ISA. An opcode that is not in this table is an error.
#pragma once
#include <cmath>
#include <cstring>
#include <limits>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "instruction.h"

using Handler = void (*)(const Instruction&, Step&);
using Name = const std::string&;

static std::vector<std::string> opcode_names;
static std::vector<Handler> handlers;

static void define_handler(Name name, Handler handler) {
    opcode_names.push_back(name);
    handlers.push_back(handler);
}

template <class T> inline T value_of(u64 bits) {
    if constexpr (std::is_same_v<T, bool>) return bits != 0;
    T value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

template <class T> inline u64 bits_of(T value) {
    u64 bits = 0;
    std::memcpy(&bits, &value, sizeof value);
    return bits;
}

template <class Formula, class... Inputs, size_t... At>
inline void apply(const Instruction& instruction, Step& step, std::index_sequence<At...>) {
    u64* output = step.registers[instruction.operands[0]];
    const u64* inputs[] = {step.registers[instruction.operands[1 + At]]...};
    each_lane(step.lanes, [&](int lane) { output[lane] = bits_of(Formula()(value_of<Inputs>(inputs[At][lane])...)); });
}

// Define an opcode by what it gives one lane. The types of the formula's parameters say how to read the operands.
template <class Formula, class Result, class... Inputs>
void define_formula(Name name, Result (Formula::*)(Inputs...) const) {
    define_handler(name, [](const Instruction& instruction, Step& step) {
        apply<Formula, Inputs...>(instruction, step, std::index_sequence_for<Inputs...>());
    });
}

template <class Formula> void define(Name name, Formula) { define_formula(name, &Formula::operator()); }

// Memory and moves. A load extends the sign of a signed type, and a vector has an operand for each element.
template <class T> void define_transfers(Name type) {
    define_handler("ld" + type, [](const Instruction& instruction, Step& step) {
        for (int element = 0; element < instruction.outputs; element++) {
            u64* output = step.registers[instruction.operands[element]];
            each_lane(step.lanes, [&](int lane) { output[lane] = ((T*)step.places[lane])[element]; });
        }
    });
    define_handler("st" + type, [](const Instruction& instruction, Step& step) {
        for (int element = 0; element + 1 < instruction.operand_count; element++) {
            const u64* input = step.registers[instruction.operands[1 + element]];
            each_lane(step.lanes, [&](int lane) { ((T*)step.places[lane])[element] = T(input[lane]); });
        }
    });
    define("mov" + type, [](T a) { return a; });
    define("selp" + type, [](T a, T b, bool takes_first) { return takes_first ? a : b; });
}

// The formula gives the new value from the old one and the operands. The instruction gives the old one.
template <class T, class Formula> void define_atomic(Name name, Formula) {
    define_handler(name, [](const Instruction& instruction, Step& step) {
        each_lane(step.lanes, [&](int lane) {
            auto operand = [&](int at) { return T(step.registers[instruction.operands[at]][lane]); };
            T old = *(T*)step.places[lane];
            *(T*)step.places[lane] = Formula()(old, operand(2), operand(3));
            step.registers[instruction.operands[0]][lane] = bits_of(old);
        });
    });
}

template <class T> void define_logic(Name type) {
    define("and" + type, [](T a, T b) { return T(a & b); });
    define("or" + type, [](T a, T b) { return T(a | b); });
    define("xor" + type, [](T a, T b) { return T(a ^ b); });
}

template <class T> void define_bits(Name type) {
    define_transfers<T>(type);
    define_logic<T>(type);
    define("not" + type, [](T a) { return T(~a); });
    define("shl" + type, [](T a, u32 count) { return count < 8 * sizeof(T) ? T(a << count) : T(0); });
    define("bfi" + type, [](T field, T base, u32 start, u32 length) {
        T covered = (length < 64 ? (1ull << length) - 1 : ~0ull) << start;
        return T((base & ~covered) | (field << start & covered));
    });
    define("setp.eq" + type, [](T a, T b) { return a == b; });
    define("setp.ne" + type, [](T a, T b) { return a != b; });
    define_atomic<T>("atom.exch" + type, [](T, T value, T) { return value; });
    define_atomic<T>("atom.cas" + type, [](T old, T expected, T value) { return old == expected ? value : old; });
}

// What integers and floats share. A comparison with NaN is false.
template <class T> void define_numbers(Name type) {
    define("add" + type, [](T a, T b) { return T(a + b); });
    define("sub" + type, [](T a, T b) { return T(a - b); });
    define("neg" + type, [](T a) { return T(-a); });
    define("setp.eq" + type, [](T a, T b) { return a == b; });
    define("setp.ne" + type, [](T a, T b) { return a < b || a > b; });
    define("setp.lt" + type, [](T a, T b) { return a < b; });
    define("setp.le" + type, [](T a, T b) { return a <= b; });
    define("setp.gt" + type, [](T a, T b) { return a > b; });
    define("setp.ge" + type, [](T a, T b) { return a >= b; });
}

template <class T> void define_integers(Name type) {
    define_transfers<T>(type);
    define_numbers<T>(type);
    define("mul.lo" + type, [](T a, T b) { return T(a * b); });
    define("mad.lo" + type, [](T a, T b, T c) { return T(a * b + c); });
    define("min" + type, [](T a, T b) { return a < b ? a : b; });
    define("max" + type, [](T a, T b) { return a > b ? a : b; });
    // A GPU does not stop at a division by zero.
    define("div" + type, [](T a, T b) { return b == 0 ? T(-1) : T(a / b); });
    define("rem" + type, [](T a, T b) { return b == 0 ? T(-1) : T(a % b); });
    define("shr" + type, [](T a, u32 count) { return count < 8 * sizeof(T) ? T(a >> count) : T(a < 0 ? -1 : 0); });
    define_atomic<T>("atom.add" + type, [](T old, T value, T) { return old + value; });
    define_atomic<T>("atom.min" + type, [](T old, T value, T) { return value < old ? value : old; });
    define_atomic<T>("atom.max" + type, [](T old, T value, T) { return value > old ? value : old; });
}

template <class T, class Bits> void define_floats(Name type) {
    define_transfers<Bits>(type);
    define_numbers<T>(type);
    define("add.rn" + type, [](T a, T b) { return a + b; });
    define("sub.rn" + type, [](T a, T b) { return a - b; });
    define("mul.rn" + type, [](T a, T b) { return a * b; });
    define("mul" + type, [](T a, T b) { return a * b; });
    define("fma.rn" + type, [](T a, T b, T c) { return std::fma(a, b, c); });
    define("div.rn" + type, [](T a, T b) { return a / b; });
    define("rcp.rn" + type, [](T a) { return 1 / a; });
    define("sqrt.rn" + type, [](T a) { return std::sqrt(a); });
    define("abs" + type, [](T a) { return std::fabs(a); });
    define("min" + type, [](T a, T b) { return std::fmin(a, b); });
    define("max" + type, [](T a, T b) { return std::fmax(a, b); });
    define("cvt.rni" + type + type, [](T a) { return std::nearbyint(a); });
    // These comparisons are true of NaN.
    define("setp.equ" + type, [](T a, T b) { return !(a < b || a > b); });
    define("setp.neu" + type, [](T a, T b) { return a != b; });
    define("setp.ltu" + type, [](T a, T b) { return !(a >= b); });
    define("setp.leu" + type, [](T a, T b) { return !(a > b); });
    define("setp.gtu" + type, [](T a, T b) { return !(a <= b); });
    define("setp.geu" + type, [](T a, T b) { return !(a < b); });
}

template <class To, class From> void define_cast(Name name) {
    define(name, [](From a) { return To(a); });
}

// From a float to an integer: towards zero, and no further than the type's range.
template <class To, class From> void define_truncation(Name name) {
    define(name, [](From a) {
        using Range = std::numeric_limits<To>;
        return a != a ? To(0) : a <= From(Range::min()) ? Range::min() : a >= From(Range::max()) ? Range::max() : To(a);
    });
}

static void define_conversions() {
    define_cast<u16, u32>("cvt.u16.u32");
    define_cast<u32, u16>("cvt.u32.u16");
    define_cast<u32, u64>("cvt.u32.u64");
    define_cast<u64, u32>("cvt.u64.u32");
    define_cast<s64, s32>("cvt.s64.s32");
    define_cast<double, float>("cvt.f64.f32");
    define_cast<float, s32>("cvt.rn.f32.s32");
    define_cast<double, s32>("cvt.rn.f64.s32");
    define_cast<double, s64>("cvt.rn.f64.s64");
    define_truncation<s32, float>("cvt.rzi.s32.f32");
    define_truncation<s64, double>("cvt.rzi.s64.f64");
    define("cvta.to.global.u64", [](u64 address) { return address; });
    define("cvta.shared.u64", [](u64 address) { return address + SHARED_WINDOW; });
    // ptx.py gives these two names to a mov.b64 that has a pair on one side.
    define("join_halves", [](u32 low, u32 high) { return u64(high) << 32 | low; });
    define_handler("split_halves", [](const Instruction& instruction, Step& step) {
        each_lane(step.lanes, [&](int lane) {
            u64 whole = step.registers[instruction.operands[2]][lane];
            step.registers[instruction.operands[0]][lane] = u32(whole);
            step.registers[instruction.operands[1]][lane] = whole >> 32;
        });
    });
}

// Each lane reads another's value, or its own if there is no such lane.
// The operands are the result, whether the other lane exists, the value, the distance, limits, and a mask of lanes.
template <class Partner> void define_shuffle(Name name, Partner) {
    define_handler(name, [](const Instruction& instruction, Step& step) {
        Register values;
        std::memcpy(values, step.registers[instruction.operands[2]], sizeof values);
        each_lane(step.lanes, [&](int lane) {
            int partner = Partner()(lane, step.registers[instruction.operands[3]][lane] % WARP_LANES);
            step.registers[instruction.operands[0]][lane] = values[partner >= 0 ? partner : lane];
            step.registers[instruction.operands[1]][lane] = partner >= 0;
        });
    });
}

static void define_opcodes() {
    define_transfers<u8>(".u8");
    define_transfers<s8>(".s8");
    define_transfers<u16>(".u16");
    define_numbers<s16>(".s16");
    define_bits<u16>(".b16");
    define_bits<u32>(".b32");
    define_bits<u64>(".b64");
    define_integers<s32>(".s32");
    define_integers<u32>(".u32");
    define_integers<s64>(".s64");
    define_integers<u64>(".u64");
    define_floats<float, u32>(".f32");
    define_floats<double, u64>(".f64");
    define_conversions();
    define_logic<bool>(".pred");
    define("not.pred", [](bool a) { return !a; });
    define("mov.pred", [](bool a) { return a; });
    define("mul.wide.s32", [](s32 a, s32 b) { return s64(a) * b; });
    define("mul.wide.u32", [](u32 a, u32 b) { return u64(a) * b; });
    // A first guess, which sees and gives only the upper half of a float64. The code that follows refines it.
    define("rcp.approx.ftz.f64", [](u64 a) { return bits_of(1 / value_of<double>(a >> 32 << 32)) >> 32 << 32; });
    define_shuffle("shfl.sync.bfly.b32", [](int lane, int distance) { return lane ^ distance; });
    define_shuffle("shfl.sync.up.b32", [](int lane, int distance) { return lane - distance; });
}
