// The memory of one launch, which checks every access.
//
// Two accesses to a place race unless both read, both are atomic, one thread made both, or a barrier of their block
// lies between them. That does not depend on the order in which the machine happens to run the threads.
#pragma once
#include <algorithm>
#include <array>
#include <unordered_map>
#include <vector>

#include "instruction.h"

// running.py has the same enumeration.
enum Cause : s32 { NO_FAULT, RACE, OUT_OF_BOUNDS, MISALIGNED, UNSET_SHARED, DIVERGENCE, ENDLESS, TRAPPED };

// It is thrown, and ends the launch.
struct Fault {
    Cause cause;
    s32 at;            // an instruction
    s32 other_at = -1; // the one that it raced with, or the barrier that other lanes wait at
};

constexpr s32 NOBODY = -1, SEVERAL = -2;

// Who makes an access, and when.
struct Visit {
    s32 block = NOBODY;
    s32 thread;
    s32 phase;  // how many barriers the block has passed
    s32 at;
};

// The latest visits to one place, by their kind of access.
struct History {
    Visit latest[3];

    void add(const Visit& visit, Access access) {
        for (Access earlier : {READ, WRITE, ATOMIC}) {
            const Visit& other = latest[earlier];
            if (other.block == NOBODY || (earlier == access && access != WRITE)) continue;
            if (other.block != visit.block || (other.phase == visit.phase && other.thread != visit.thread))
                throw Fault{RACE, visit.at, other.at};
        }
        Visit& kept = latest[access];
        if (kept.block != NOBODY && kept.block != visit.block) kept.block = SEVERAL;
        else if (kept.block != NOBODY && kept.phase == visit.phase && kept.thread != visit.thread) kept.thread = SEVERAL;
        else kept = visit;
    }
};

// A history for each place of global memory, made when it is first visited.
class Histories {
    static constexpr u64 PAGE = 128;
    std::unordered_map<u64, std::array<History, PAGE>> pages;
    u64 latest_number = 0;
    History* latest_page = nullptr;

public:
    History& operator[](u64 place) {
        if (place / PAGE != latest_number) latest_page = pages[latest_number = place / PAGE].data();
        return latest_page[place % PAGE];
    }
};

struct Region {
    u64 start, end;
};

class Memory {
    static constexpr int SHARED_CYCLES = 25, CACHED_CYCLES = 33, UNCACHED_CYCLES = 250, SECTOR_BYTES = 32;
    struct Sector {
        u64 number;
        s32 block;
    };

    u8* parameters;
    std::vector<Region> regions;  // in order
    Region latest_region = {0, 0};
    bool finds_races;
    std::vector<u8> shared;
    std::vector<History> shared_words;
    Histories words, bytes;  // An array is always read in one width, so these two need not know of each other.
    std::vector<Sector> cache = std::vector<Sector>(1 << 16);

    u8* in_shared(const Instruction& instruction, u32 address, const Visit& visit) {
        if (u64(address) + instruction.bytes > shared.size()) throw Fault{OUT_OF_BOUNDS, visit.at};
        for (u32 word = address / 4; finds_races && 4 * word < address + instruction.bytes; word++) {
            History& history = shared_words[word];
            if (instruction.access != WRITE && history.latest[WRITE].block == NOBODY) throw Fault{UNSET_SHARED, visit.at};
            history.add(visit, instruction.access);
        }
        return &shared[address];
    }

    u8* in_global(const Instruction& instruction, u64 address, const Visit& visit) {
        if (address < latest_region.start || address >= latest_region.end) {
            auto found = std::partition_point(regions.begin(), regions.end(), [&](Region one) { return one.end <= address; });
            if (found == regions.end() || address < found->start) throw Fault{OUT_OF_BOUNDS, visit.at};
            latest_region = *found;
        }
        if (address + instruction.bytes > latest_region.end) throw Fault{OUT_OF_BOUNDS, visit.at};
        if (finds_races && instruction.bytes < 4)
            for (int byte = 0; byte < instruction.bytes; byte++) bytes[address + byte].add(visit, instruction.access);
        else if (finds_races)
            for (int word = 0; word < instruction.bytes / 4; word++) words[address / 4 + word].add(visit, instruction.access);
        return (u8*)address;
    }

    // A sector is quick to reach if this block has reached it before. An atomic always goes to the far cache.
    int global_cycles(const Instruction& instruction, u64 address, s32 block) {
        u64 number = address / SECTOR_BYTES;
        Sector& sector = cache[number % (1 << 16)];
        bool is_cached = sector.number == number && sector.block == block;
        sector = {number, block};
        fetched_bytes += is_cached ? 0 : SECTOR_BYTES;
        return is_cached && instruction.access != ATOMIC ? CACHED_CYCLES : UNCACHED_CYCLES;
    }

public:
    s64 fetched_bytes = 0;

    Memory(u8* parameters, std::vector<Region> regions, bool finds_races)
        : parameters(parameters), regions(regions), finds_races(finds_races) {}

    void start_block(size_t shared_bytes) {
        shared.assign(shared_bytes, 0x6B);
        shared_words.assign(finds_races ? (shared_bytes + 3) / 4 : 0, History());
    }

    // Check an access, and return its place on the host. `cycles` is raised to its latency.
    u8* reach(const Instruction& instruction, u64 address, const Visit& visit, int& cycles) {
        if (address & (instruction.bytes - 1)) throw Fault{MISALIGNED, visit.at};
        if (instruction.space == PARAMETER) return parameters + address;
        if (instruction.space == SHARED || (instruction.space == GENERIC && address >> 32 == SHARED_WINDOW >> 32)) {
            cycles = std::max(cycles, SHARED_CYCLES);
            return in_shared(instruction, u32(address), visit);
        }
        cycles = std::max(cycles, global_cycles(instruction, address, visit.block));
        return in_global(instruction, address, visit);
    }
};
