// Runs one launch of a kernel as a GPU would: in blocks, which are made of warps, whose 32 lanes share an instruction.
//
// It also counts cycles. A warp issues an instruction once its operands are ready, and the warps of a block share
// four schedulers. That is a model, whose ratios mean more than its figures.
#include "memory.h"
#include "opcodes.h"

// running.py has the same fields.
struct Launch {
    const Instruction* code;
    const u64* first_values;  // of the registers
    s64 register_count;
    s64 shared_bytes;
    u8* parameters;
    const Region* regions;  // the arrays that the kernel was given
    s64 region_count;
    s64 blocks;
    s64 lanes;
    s64 finds_races;
    s64 most_steps;  // of one block
    // The results:
    s64* runs;    // of each instruction, by a warp of which some lane took part
    s64* cycles;  // of each block
    s64 issued;   // instructions of warps
    s64 active;   // instructions of lanes
    s64 fetched_bytes;
    Fault fault;
};

enum SpecialRegister { THREAD, THREADS, BLOCK, BLOCKS };  // as ptx.py numbers them
constexpr int SCHEDULERS = 4, BRANCH_CYCLES = 5, BARRIER_CYCLES = 20;
constexpr s32 FINISHED = -1;

// Some lanes that run together until they reach `rejoin`, where the path below them on the stack takes them up.
struct Path {
    s32 next, rejoin;
    Mask lanes;
};

struct Warp {
    s32 first_thread;
    std::vector<u64> values;
    std::vector<s64> ready;  // the cycle at which each register has its value
    std::vector<Path> paths;
    Mask alive;
    s64 clock;

    Register* registers() { return (Register*)values.data(); }
};

class Machine {
    Launch& launch;
    Memory memory;
    std::vector<Warp> warps;
    s32 block, phase;
    s64 steps;

    void start(Warp& warp) {
        Register* registers = warp.registers();
        for (int lane = 0; lane < WARP_LANES; lane++) {
            registers[THREAD][lane] = warp.first_thread + lane;
            registers[THREADS][lane] = launch.lanes;
            registers[BLOCK][lane] = block;
            registers[BLOCKS][lane] = launch.blocks;
        }
        s64 lanes = launch.lanes - warp.first_thread;
        warp.alive = lanes < WARP_LANES ? (1u << lanes) - 1 : ALL_LANES;
        warp.paths = {{0, FINISHED, warp.alive}};
        warp.ready.assign(launch.register_count, 0);
        warp.clock = 0;
    }

    static Mask guarded(Warp& warp, const Instruction& instruction, Mask lanes) {
        if (instruction.guard < 0) return lanes;
        const u64* predicate = warp.registers()[instruction.guard];
        Mask holds = 0;
        each_lane(lanes, [&](int lane) { holds |= Mask(predicate[lane] != 0) << lane; });
        return instruction.is_negated ? lanes & ~holds : holds;
    }

    // Wait for an instruction's operands, and return the cycle at which it starts.
    s64 issue(Warp& warp, const Instruction& instruction, Mask lanes) {
        s64 cycle = instruction.guard < 0 ? warp.clock : std::max(warp.clock, warp.ready[instruction.guard]);
        for (int at = instruction.outputs; at < instruction.operand_count; at++)
            cycle = std::max(cycle, warp.ready[instruction.operands[at]]);
        if (instruction.latency > 0) {
            warp.clock = cycle + 1;
            launch.issued += 1;
            launch.active += __builtin_popcount(lanes);
        }
        return cycle;
    }

    static void branch(Warp& warp, const Instruction& instruction, Mask leaving, Mask staying) {
        Path& path = warp.paths.back();
        s32 following = path.next;
        warp.clock += BRANCH_CYCLES;
        path.next = staying ? instruction.rejoin : instruction.target;
        if (staying) {
            warp.paths.push_back({following, instruction.rejoin, staying});
            warp.paths.push_back({instruction.target, instruction.rejoin, leaving});
        }
    }

    void execute(Warp& warp, s32 at, Mask lanes, s64 cycle) {
        const Instruction& instruction = launch.code[at];
        Step step;
        step.registers = warp.registers();
        step.lanes = lanes;
        int latency = instruction.latency;
        if (instruction.kind == SHUFFLE) {  // Only those of a whole warp, in one piece, are modelled.
            u32 limits = step.registers[instruction.operands[4]][0], named = step.registers[instruction.operands[5]][0];
            if (named != ALL_LANES || limits >= WARP_LANES) throw Fault{DIVERGENCE, at};
        } else if (instruction.kind == MEMORY) {
            const u64* addresses = step.registers[instruction.operands[instruction.outputs]];
            each_lane(lanes, [&](int lane) {
                Visit visit = {block, warp.first_thread + lane, phase, at};
                step.places[lane] = memory.reach(instruction, addresses[lane] + instruction.offset, visit, latency);
            });
        }
        handlers[instruction.opcode](instruction, step);
        for (int output = 0; output < instruction.outputs; output++) warp.ready[instruction.operands[output]] = cycle + latency;
    }

    // Run a warp as far as it can go alone. Returns the barrier at which it waits, or FINISHED.
    s32 advance(Warp& warp) {
        while (!warp.paths.empty()) {
            Path& path = warp.paths.back();
            Mask present = path.lanes & warp.alive;
            if (!present || path.next == path.rejoin) {
                warp.paths.pop_back();
                continue;
            }
            s32 at = path.next++;
            if (++steps > launch.most_steps) throw Fault{ENDLESS, at};
            const Instruction& instruction = launch.code[at];
            s64 cycle = issue(warp, instruction, present);
            Mask lanes = guarded(warp, instruction, present);
            if (!lanes) continue;
            launch.runs[at] += 1;
            if ((instruction.kind == BARRIER || instruction.kind == SHUFFLE) && lanes != ALL_LANES) throw Fault{DIVERGENCE, at};
            switch (instruction.kind) {
                case BARRIER: return at;
                case TRAP: throw Fault{TRAPPED, at};
                case BRANCH: branch(warp, instruction, lanes, present & ~lanes); break;
                case RETURN: warp.alive &= ~lanes; break;
                case NOTHING: break;
                default: execute(warp, at, lanes, cycle);
            }
        }
        return FINISHED;
    }

    // Run a block from one barrier to the next until it ends, and return its cycles.
    s64 run_block() {
        memory.start_block(launch.shared_bytes);
        for (Warp& warp : warps) start(warp);
        s64 clock = steps = 0;
        for (phase = 0;; phase++) {
            s64 issued_before = launch.issued;
            s32 barrier = advance(warps.back());
            for (int number = warps.size() - 2; number >= 0; number--)
                if (s32 reached = advance(warps[number]); reached != barrier)
                    throw Fault{DIVERGENCE, std::max(reached, barrier), std::min(reached, barrier)};
            clock += (launch.issued - issued_before) / SCHEDULERS;
            for (Warp& warp : warps) clock = std::max(clock, warp.clock);
            if (barrier == FINISHED) return clock;
            clock += BARRIER_CYCLES;
            for (Warp& warp : warps) warp.clock = clock;
        }
    }

public:
    explicit Machine(Launch& launch)
        : launch(launch), memory(launch.parameters, {launch.regions, launch.regions + launch.region_count}, launch.finds_races) {
        for (s32 thread = 0; thread < launch.lanes; thread += WARP_LANES) {
            Warp& warp = warps.emplace_back();
            warp.first_thread = thread;
            for (s64 number = 0; number < launch.register_count; number++)
                warp.values.insert(warp.values.end(), WARP_LANES, launch.first_values[number]);
        }
    }

    // Blocks and warps run from the last to the first, which is the opposite of Warp's order on a CPU.
    void run() {
        for (block = launch.blocks - 1; block >= 0; block--) launch.cycles[block] = run_block();
        launch.fetched_bytes = memory.fetched_bytes;
    }
};

// An opcode's place in the table, or -1.
extern "C" int find_opcode(const char* name) {
    if (handlers.empty()) define_opcodes();
    auto found = std::find(opcode_names.begin(), opcode_names.end(), name);
    return found == opcode_names.end() ? -1 : found - opcode_names.begin();
}

extern "C" void run(Launch* launch) {
    try {
        Machine(*launch).run();
    } catch (const Fault& fault) {
        launch->fault = fault;
    }
}
