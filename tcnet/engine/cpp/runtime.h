// What a model's code objects use of the runtime. The rest is in runtime.cpp.
#pragma once
#include "junctions.h"
#include "pathways.h"
#include "shared_input.h"
#include "threads.h"

namespace tcnet {

// A state variable, and the size beyond which it means nothing.
struct Watched {
    const real *values;
    double limit;
};

struct Group {
    // `lanes` is `cells`, padded so that every cell takes the same vector instructions.
    int cells, lanes;
    // After how many cells their random keys repeat.
    int period;
    Upstream upstream;
    List<Spike> spikes;
    List<Volley> *ports;
    int port_count;
    List<Watched> watched;
    List<double> diverged_at;
    // How many spikes with random numbers each cell has received.
    uint32_t *drawn;
    // Each cell's place among the junctions' nodes, if the group has gap junctions.
    List<int32_t> nodes;
};

inline BatchArrays batch;
inline List<Group> groups;
inline List<Junctions> junctions;
inline int64_t step;
inline double dt;
// A step takes further passes for cells that were reset or slowed down in the first.
inline thread_local int pass;
inline Team team;
// For each thread but the main one, the spikes that it has found in this step.
inline List<Spike> *found_by;
inline uint32_t step_counter;

TCNET_INLINE real now() { return real(step * dt); }
TCNET_INLINE real step_fraction() { return step ? 1 : 0.5; }
TCNET_INLINE real first_pass() { return pass == 0; }
TCNET_INLINE Lanes uniform(Bits key, Bits other_key, uint32_t stream) {
    return uniform_from(random_bits(key, other_key, step_counter + stream));
}
TCNET_INLINE Lanes normal(Bits key, Bits other_key, uint32_t stream) {
    return normal_from(random_bits(key, other_key, step_counter + stream));
}

// While this exists, random numbers are those of one arriving spike.
struct OwnDraws {
    const uint32_t of_step = step_counter;
    OwnDraws(int group, int cell) { step_counter = counter_of(step, ~groups[group].drawn[cell]++); }
    ~OwnDraws() { step_counter = of_step; }
};

// Point one of Brian2's arrays at the batch's values.
template <class T> void bind(T *&array, const char *name) {
    array = batch.list<T>({"array", 0, name}).items;
}

// Bring a group's inputs up to this step.
void prepare(int number);

inline void emit(int number, int cell, double offset) {
    Group &group = groups[number];
    if (cell < group.cells && group.diverged_at[cell] < 0)
        (thread_number ? found_by[thread_number] : group.spikes).push({step * dt + offset, step + 1, cell});
    if (size_t(cell) < group.nodes.size) {
        Node &node = junctions[0].nodes[group.nodes[cell]];
        node.unseen = node.since_spike = 1 - offset / dt;
    }
}

// Wait for the other threads, and take their spikes in the order of their cells.
inline void gather(int number) {
    team.join();
    for (int thread = 1; thread < team.working; thread++) {
        for (const Spike &spike : found_by[thread]) groups[number].spikes.push(spike);
        found_by[thread].size = 0;
    }
}

TCNET_INLINE bool any_above(const real *values, int from, int to, real bound) {
    Lanes highest = bound;
    for (int k = from; k < to; k += lane_count) highest = at_least(highest, load(values, Cells{k}));
    return any_less(bound, highest);
}

// Visit the few cells whose value is above a bound.
template <class Visit>
TCNET_INLINE void for_each_above(const real *values, int from, int to, real bound, Visit visit) {
    if (!any_above(values, from, to, bound)) return;
    for (int first = from; first < to; first += 16)
        if (any_above(values, first, first + 16, bound))
            for (int cell = first; cell < first + 16; cell++)
                if (values[cell] > bound) visit(cell);
}

// `fired` holds each cell's time within the step, or -1, from cell `first` on.
TCNET_INLINE void emit_fired(int number, const real *fired, int first) {
    if (any_above(fired, 0, lane_count, -1))
        for (int k = 0; k < lane_count; k++)
            if (fired[k] > -1) emit(number, first + k, fired[k]);
}

// 0 if all cells have the first one's value, so that an index masked with this stays in the cache.
inline int mask_of(const real *values, int cells) {
    return std::memcmp(values, values + 1, sizeof(real) * (cells - 1)) ? -1 : 0;
}

// The spikes of cells whose margin has risen through zero in this step.
TCNET_INLINE void emit_crossings(int number, const real *before, const real *after, int from, int to) {
    for_each_above(after, from, to, 0, [=](int cell) {
        const double below = before[cell];
        emit(number, cell, below < 0 ? dt * below / (below - after[cell]) : 0);
    });
}

// Each model defines these: what points its arrays at the batch, and the code objects of a step in
// their order. A null ends that list.
void bind_arrays();
extern void (*const schedule[])();

}  // namespace tcnet
